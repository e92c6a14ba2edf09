"""The file that outlives a power cut."""

import sqlite3
from contextlib import closing

import pytest

from nashfleet.agents.runtime.state_dir import FILE_NAME, open_host
from nashfleet.broker import InputError
from nashfleet.broker.messages import Unloaded
from nashfleet.broker.topics import UNLOAD, Topics
from support import porter
from support.fleet import PATIENCE, mosquitto_pub, nashfleet
from support.waiting import until

TOPICS = Topics()


def test_what_is_kept_comes_back_to_its_own_fleet_only(tmp_path):
    kept, dropped = TOPICS.of(UNLOAD, "a"), TOPICS.of(UNLOAD, "b")
    with open_host(tmp_path / "new" / "folder", False) as host:
        host.keep(kept, Unloaded(token="é"))
        host.keep(dropped, Unloaded())
        host.keep(dropped, None)
    with open_host(tmp_path / "new" / "folder", False) as host:
        assert [*host.kept(TOPICS)] == [(kept, Unloaded(token="é"))]
        assert [*host.kept(Topics("other"))] == []


def from_a_later_release(folder):
    with closing(sqlite3.connect(folder / FILE_NAME)) as database:
        database.execute("PRAGMA user_version = 2")


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (from_a_later_release, "has version 2"),
        (lambda folder: (folder / FILE_NAME).write_text("notes " * 99), "not a database"),
    ],
)
def test_a_file_that_it_cannot_use_is_named_and_left_alone(tmp_path, spoil, complaint):
    spoil(tmp_path)
    before = (tmp_path / FILE_NAME).read_bytes()
    with pytest.raises(InputError, match=complaint), open_host(tmp_path, False):
        pass
    assert (tmp_path / FILE_NAME).read_bytes() == before


def test_two_agents_cannot_share_a_folder(tmp_path):
    with (
        open_host(tmp_path, False),
        pytest.raises(InputError, match="another agent"),
        open_host(tmp_path, False),
    ):
        pass


@pytest.mark.slow
def test_a_killed_agent_and_an_emptied_broker_repeat_nothing(mosquitto, processes, tmp_path):
    log, job = tmp_path / "actions", '{"stops": [{"x": 0, "y": 0, "action": "scan"}]}'
    flags = [*porter.flags(log), "--state-dir", tmp_path / "state"]
    for name in ("first", "second"):
        mosquitto_pub(mosquitto, "jobs/first", job)
        mosquitto_pub(mosquitto, f"jobs/{name}", job)
        agent = processes.agent(mosquitto, "porter", *flags)
        until(lambda name=name: name in [entry[0] for entry in porter.performed(log)], PATIENCE)
        listed = nashfleet("jobs", "list", "--wait", "--broker", mosquitto.url)
        assert "first: done (porter)" in listed.stdout
        agent.kill()
        mosquitto.kill()
        mosquitto.start()
    assert [entry[0] for entry in porter.performed(log)] == ["first", "second"]
