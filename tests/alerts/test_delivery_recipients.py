"""One notifier with several recipients, of which some are refused."""

from contextlib import closing
from datetime import timedelta

import pytest

from ddotd.alerts.notifiers import Notifier
from tests.fakes.mail_server import MailServer
from tests.harness import simulated
from tests.sending import BASE_URL, Sender

ADA = "ada@example.org"
BOB = "bob@example.org"
FIRED = "lab: ClusterChanged"
RESOLVED = "lab: ClusterChanged resolved"


@pytest.fixture
def sender(tmp_path):
    with closing(Sender(tmp_path / "data")) as sender:
        yield sender


@pytest.fixture
def mail():
    with closing(MailServer()) as mail:
        yield mail


@pytest.fixture(autouse=True)
def no_throttling(monkeypatch):
    """Apprise sleeps between two requests to one service."""
    monkeypatch.setattr("apprise.URLBase.throttle", lambda *_, **__: None)


@pytest.mark.parametrize(
    "recipients",
    [f"to={ADA},{BOB}", f"to={BOB},{ADA}", f"to={ADA}&cc={BOB}", f"to={BOB}&bcc={ADA}"],
)
def test_an_unknown_address_is_named_and_holds_up_nobody(sender, mail, recipients):
    notifier = Notifier(**mail.notifier(recipients))
    mail.replies[BOB] = "550 No such user"
    [alert] = sender.fire([notifier], advice="Recalibrate.")
    sender.resolve([notifier])
    assert sender.deliver(notifier) is None
    assert mail.subjects(ADA) == [FIRED, RESOLVED]
    text = mail.mailboxes[ADA][0].get_body(["plain"]).get_content()
    assert "Recalibrate." in text and alert.link(BASE_URL) in text

    sender.restart()
    [refused] = sender.backlog(notifier).refused
    assert (refused.address, refused.reason) == (BOB, "SMTP 550: No such user")

    mail.replies.clear()
    sender.fire([notifier])
    sender.deliver(notifier)
    assert mail.subjects(BOB) == [FIRED]
    assert sender.backlog(notifier).refused == ()


def test_an_address_refused_for_now_catches_up_in_order(sender, mail):
    notifier = Notifier(**mail.notifier(f"to={ADA},{BOB}"))
    mail.replies[BOB] = "451 Greylisted"
    sender.fire([notifier])
    sender.resolve([notifier])
    sender.retry(notifier, 3)
    assert mail.subjects(ADA) == [FIRED, RESOLVED]
    assert BOB in sender.backlog(notifier).error

    sender.restart()
    mail.replies.clear()
    sender.now -= timedelta(seconds=1)
    sender.fire([notifier])
    assert sender.deliver(notifier) is None
    assert mail.subjects(ADA) == mail.subjects(BOB) == [FIRED, RESOLVED, FIRED]


def test_an_address_that_never_recovers_is_given_up_after_a_day(sender, mail):
    notifier = Notifier(**mail.notifier(f"to={ADA},{BOB}"))
    mail.replies[BOB] = "452 Mailbox full"
    sender.fire([notifier])
    assert sender.deliver(notifier)
    sender.now += timedelta(hours=23)
    assert sender.deliver(notifier)
    sender.now += timedelta(hours=1)
    assert sender.deliver(notifier) is None
    assert mail.subjects(ADA) == [FIRED]
    assert [refused.address for refused in sender.backlog(notifier).refused] == [BOB]


def test_a_message_that_reaches_nobody_is_kept(sender, mail):
    notifier = Notifier(**mail.notifier(f"to={ADA},{BOB}"))
    mail.replies = dict.fromkeys([ADA, BOB], "554 Relay access denied")
    sender.fire([notifier])
    sender.retry(notifier, 23)
    assert [refused.address for refused in sender.backlog(notifier).refused] == [ADA, BOB]
    mail.replies.clear()
    sender.deliver(notifier)
    assert mail.subjects(ADA) == mail.subjects(BOB) == [FIRED]


@pytest.mark.parametrize("status, retried", [(404, False), (503, True)])
def test_one_failing_chat_channel_repeats_nothing_in_the_other(sender, receiver, status, retried):
    url = f"mmost://127.0.0.1:{receiver.port}/a-secret-token?to=good,gone"
    chat = Notifier(name="chat", type="apprise", url=url)
    receiver.status = lambda message: status if message["channel"] == "gone" else 200
    sender.fire([chat])
    sender.resolve([chat])
    sender.deliver(chat)
    [refused] = sender.backlog(chat).refused
    assert "gone" in refused.address and str(status) in refused.reason

    receiver.status = 200
    sender.now += timedelta(hours=1)
    assert sender.deliver(chat) is None
    channels = [message["channel"] for message in receiver.messages]
    assert channels == ["good", "good"] + ["gone", "gone"] * retried


def test_one_failing_url_of_two_repeats_nothing_at_the_other(sender, receiver):
    urls = f"json://127.0.0.1:9/down, json://127.0.0.1:{receiver.port}/up"
    both = Notifier(name="both", type="apprise", url=urls)
    sender.fire([both])
    sender.retry(both, 3)
    assert len(receiver.messages) == 1
    assert "cannot connect" in sender.backlog(both).error


def test_the_commands_name_a_refused_address(lab, mail):
    mail.replies[BOB] = "550 No such user"
    lab.configure(simulated(), notifiers=[mail.notifier(f"to={ADA},{BOB}")])
    refusal = f"{BOB} was refused (SMTP 550: No such user)"
    assert refusal in lab.ddotd("test-alert", status=1).stdout
    assert mail.subjects(ADA) == ["ddotd: TestAlert"]
    assert refusal in lab.ddotd("status").stdout
