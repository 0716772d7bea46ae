"""A real SMTP server (aiosmtpd) on loopback, with mailboxes that a test can look into."""

from collections import defaultdict
from email import message_from_bytes, policy

from aiosmtpd.controller import Controller

from tests.harness import free_port


class MailServer:
    """`replies` maps an address to the SMTP reply with which it is refused."""

    def __init__(self):
        self.replies = {}
        self.mailboxes = defaultdict(list)
        self._controller = Controller(
            self, hostname="127.0.0.1", port=free_port(), server_hostname="localhost"
        )
        self._controller.start()

    def notifier(self, recipients, **keys):
        """The entry of `notifiers` that sends here. `recipients` is like `to=a@x.org&cc=…`."""
        url = f"mailto://127.0.0.1:{self._controller.port}?from=ddotd@example.org&{recipients}"
        return {"name": "mail", "type": "apprise", "url": url} | keys

    def subjects(self, address):
        return [mail["Subject"] for mail in self.mailboxes[address]]

    def close(self):
        self._controller.stop()

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address in self.replies:
            return self.replies[address]
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        for address in envelope.rcpt_tos:
            mail = message_from_bytes(envelope.content, policy=policy.default)
            self.mailboxes[address].append(mail)
        return "250 OK"
