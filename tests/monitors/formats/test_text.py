import pytest

from ddotd.monitors.core.errors import InputError
from ddotd.monitors.formats import IncompleteFile, decode_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_every_unicode_form_gives_the_same_text(encoding, mark, end):
    text = "# 実験 µs\nname: lab\n"
    assert decode_text((mark + text.replace("\n", end)).encode(encoding), "a.yaml") == text


def test_a_code_page_is_not_guessed():
    with pytest.raises(InputError, match=r"a\.yaml: line 2 .* Save the file as UTF-8"):
        decode_text("a: 1\nname: März\n".encode("cp1252"), "a.yaml")


@pytest.mark.parametrize("data", ["µ".encode()[:1], "name".encode("utf-16")[:-1], b"name: 1\0\0"])
def test_an_unfinished_end_is_a_cut(data):
    with pytest.raises(IncompleteFile, match="cut off"):
        decode_text(data, "a.yaml")


def test_binary_data_is_named():
    with pytest.raises(InputError, match="binary"):
        decode_text(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "a.yaml")
