import json

import pytest

from ddotd.monitors.core.errors import InputError
from ddotd.monitors.formats import parse_program_output
from tests.monitors.formats.samples import CIRCUITS, as_csv, as_json, as_npz, circuits_of

BANNERS = [
    b"",
    b"[Qibo 0.2.1|INFO|2025-03-01 09:15:00]: Loading platform\n",
    b"{ rig } ready\r\n\x1b[32mconnected\x1b[0m \xb5s \xff\n",
    b'{"level": "info", "circuits": 4}\n{"qubits": [3, 5, 9], "prepared": ["001"], "shots": 9}\n',
    b'settings {"gain": 3, broken\n 50%|#####     |\r100%|##########|',
]


def read(data):
    return parse_program_output(data, "The output")


@pytest.mark.parametrize("banner", BANNERS)
@pytest.mark.parametrize("indent", [None, 1])
def test_text_around_the_json_is_passed_over(banner, indent):
    document = json.dumps(json.loads(as_json(device="läb")), indent=indent, ensure_ascii=False)
    for ending in (b"", b"\nDisconnected {ok}\n"):
        recording = read(banner + document.encode() + ending)
        assert (circuits_of(recording), recording.device) == (CIRCUITS, "läb")


def test_a_banner_may_stand_before_an_archive_or_a_table():
    assert read(BANNERS[1] + as_npz()).shots.tolist() == [5, 5]
    assert circuits_of(read(BANNERS[1] + as_csv().encode())) == CIRCUITS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (as_json()[:-20], "cut off"),
        (as_json().replace(": 20}", ": -20}"), "circuit 2, key '111'.*negative"),
        (as_json() + "\n" + as_json(), "2 recordings"),
        ("No instrument found\n", "found no column"),
    ],
)
def test_a_fault_behind_a_banner_is_still_named(text, cause):
    with pytest.raises(InputError, match=f"^The output: .*{cause}"):
        read(BANNERS[1] + text.encode())
