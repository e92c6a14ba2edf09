import random
import re
import tomllib

import pytest
from structlog.testing import capture_logs

from nashfleet.broker.errors import InputError
from nashfleet.scenarios import load_scenario
from nashfleet.scenarios.files.syntax import parse_toml, without_comments

NOISE = random.Random(1).randbytes(2000).replace(b"\n", b"").replace(b"\r", b"")


@pytest.mark.parametrize(
    "comment",
    [
        "Склад".encode("cp1251"),
        "倉庫の表".encode("shift_jis"),
        "倉庫".encode("iso2022_jp"),
        b"\0" * 40,
        NOISE,
    ],
    ids=["cp1251", "shift_jis", "iso2022_jp", "zeros", "noise"],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_bytes_in_comments_change_nothing(tmp_path, comment, encoding):
    data = '#?\nname = "Tür #1" #?\r\nduration = 5 #?'.encode(encoding).replace(b"?", comment)
    (tmp_path / "my.toml").write_bytes(data)
    with capture_logs() as logs:
        scenario = load_scenario(tmp_path / "my.toml")
    assert (scenario.name, scenario.duration, logs) == ("Tür #1", 5, [])


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be", "utf-32-le"])
def test_nor_do_they_in_a_wide_encoding(tmp_path, encoding):
    text = '# \x01\x7f\ud800\nname = "ģ上" # 上\nduration = 5'
    (tmp_path / "my.toml").write_bytes(text.encode(encoding, "surrogatepass"))
    assert load_scenario(tmp_path / "my.toml").name == "ģ上"


@pytest.mark.parametrize(
    "value",
    [
        r'"a\"#b"',
        r'"a\\"',
        r"'a#\'",
        '"""a\n#"b""#\\\n c""""',
        "'''\n#'a''#'''''",
        '""',
        "['#', \"'#\"]",
    ],
)
def test_a_hash_in_a_string_starts_no_comment(value):
    text = f"a = {value} # it's \"gone\nb = '#' # gone"
    assert "gone" not in without_comments(text)
    assert tomllib.loads(without_comments(text)) == tomllib.loads(text)


@pytest.mark.parametrize(
    ("typed", "mended"),
    [
        ("policy = adaptive #", 'policy = "adaptive"'),
        ("name = “Yard”", 'name = "Yard"'),
        (r'sites = "C:\Users\sites.csv"', 'sites = "C:/Users/sites.csv"'),
        ("dt = 0,1", "dt = 0.1"),
        ("dt = .1", "dt = 0.1"),
        ("duration: 60 s", "duration = 60"),
        ("coordinated = True", "coordinated = true"),
        ("{ x = −1, y = 2 },", "{ x = -1, y = 2 },"),
    ],
)
def test_a_slip_is_shown_mended(typed, mended):
    with pytest.raises(InputError, match=f"line 2.*would be {re.escape(mended)}$"):
        parse_toml(f"a = 1\n{typed}\n")


@pytest.mark.parametrize("typed", ["a = 2", "b = = 1", "b = 1,000"])
def test_no_mending_is_offered_where_none_is_sure(typed):
    with pytest.raises(InputError, match=f" in '{typed}'$"):
        parse_toml(f"a = 1\n{typed}\n")
