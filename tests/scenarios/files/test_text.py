import pytest
from structlog.testing import capture_logs

from nashfleet.broker.errors import InputError
from nashfleet.broker.limits import MAX_FILE_BYTES
from nashfleet.scenarios.files.text import read_text

TEXT = 'name = "Zürich 東京 🤖"\nduration = 10\n'


def saved(tmp_path, data):
    path = tmp_path / "file.toml"
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
def test_unicode_reads_with_or_without_a_mark(tmp_path, encoding, mark):
    assert read_text(saved(tmp_path, (mark + TEXT).encode(encoding))) == TEXT


@pytest.mark.parametrize("end", ["\r\n", "\r", "\r\r\n"])
def test_line_ends_become_one_kind(tmp_path, end):
    assert read_text(saved(tmp_path, TEXT.replace("\n", end).encode())) == TEXT


def test_a_western_code_page_is_read_and_the_guess_is_told(tmp_path):
    with capture_logs() as logs:
        assert read_text(saved(tmp_path, "a\nGröße €".encode("cp1252"))) == "a\nGröße €"
    assert "line 2" in logs[0]["event"]


@pytest.mark.parametrize(
    ("word", "encoding"), [("Москва", "cp1251"), ("東京タワー", "cp932"), ("Białystok", "cp1250")]
)
def test_another_code_page_must_be_named(tmp_path, word, encoding):
    path = saved(tmp_path, f"a\n{word}".encode(encoding))
    with pytest.raises(InputError, match=r"line 2.*monitoring\.encoding"):
        read_text(path, option="monitoring.encoding")
    assert read_text(path, encoding) == f"a\n{word}"


def test_a_long_line_is_shown_where_it_goes_wrong(tmp_path):
    with pytest.raises(InputError, match="aÌîñêâà"):
        read_text(saved(tmp_path, ("a" * 200 + "Москва").encode("cp1251")))


def test_a_markdown_fence_is_dropped_and_lines_keep_their_numbers(tmp_path):
    assert read_text(saved(tmp_path, f"```toml\n{TEXT}```\n".encode())) == f"\n{TEXT}"


def test_a_mark_outranks_the_named_encoding(tmp_path):
    assert read_text(saved(tmp_path, TEXT.encode("utf-8-sig")), "cp1251") == TEXT


@pytest.mark.parametrize(
    ("data", "encoding", "cause"),
    [
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x01", None, "binary"),
        (b"PK\x03\x04sheet", None, "workbook"),
        (b"a\n\xff", "utf-8", "line 2: byte 0xff"),
        (b"a", "klingon", "not a text encoding"),
        (b"a", "base64", "not a text encoding"),
        pytest.param(b"a" * (MAX_FILE_BYTES + 1), None, "over the limit", id="large"),
    ],
)
def test_what_is_not_text_is_refused_in_one_line(tmp_path, data, encoding, cause):
    with pytest.raises(InputError, match=rf"\A.*file\.toml.*{cause}.*\Z"):
        read_text(saved(tmp_path, data), encoding)


def test_a_missing_file_and_a_folder_are_told_apart(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="folder"):
        read_text(tmp_path)
