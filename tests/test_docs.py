import re
import shlex
from pathlib import Path

import pytest
import typer

from nashfleet.broker.topics import CHANNELS, Topics
from nashfleet.cli.app import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    fence = re.compile(rf"^```{language}\n(.*?)^```", re.MULTILINE | re.DOTALL)
    return [block for page in PAGES for block in fence.findall(page.read_text(encoding="utf-8"))]


def shell_lines(start):
    lines = "".join(blocks("sh")).replace("\\\n", " ").splitlines()
    words = [shlex.split(re.split(r" [&>]", line)[0], comments=True) for line in lines]
    return [line[1:] for line in words if line[:1] == [start]]


@pytest.mark.parametrize("code", blocks("python"), ids=lambda code: code.splitlines()[0])
def test_python_in_the_docs_runs(code):
    exec(code, {"__name__": "docs"})


@pytest.mark.parametrize("words", shell_lines("nashfleet"), ids=" ".join)
def test_commands_in_the_docs_have_real_flags(words, monkeypatch):
    monkeypatch.setenv("NASHFLEET_BROKER", "mqtt://127.0.0.1:1")
    command = typer.main.get_command(app)
    while hasattr(command, "commands"):
        command, words = command.commands[words[0]], words[1:]
    assert command.make_context("nashfleet", words).args == []


def test_the_protocol_page_has_the_topic_table_and_a_valid_task():
    page = (ROOT / "docs" / "protocol.md").read_text(encoding="utf-8")
    for row in CHANNELS:
        cells = (row.writer, row.schema.__name__, "yes" if row.retained else "no")
        assert f"| `{row.pattern}` | {' | '.join(cells)} |" in page
    words = shell_lines("mosquitto_pub")[0]
    topic, payload = (words[words.index(flag) + 1] for flag in ("-t", "-m"))
    assert Topics().decode(topic, payload.encode()).gamma == 4


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target
