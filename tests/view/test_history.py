"""The history of hand-made messages. tests/cli/test_report.py keeps one of real processes."""

import sqlite3
from contextlib import closing

import pytest
from msgspec.structs import replace

from nashfleet.broker.causes import Cause
from nashfleet.broker.errors import InputError, NashfleetError
from nashfleet.broker.jobs.rules import fingerprint
from nashfleet.broker.messages import Job, Progress, State, Stop
from nashfleet.broker.topics import STATE, Topics
from nashfleet.view.fleet.onlooker import Onlooker
from nashfleet.view.history import keeping
from nashfleet.view.history.collector import Collector
from nashfleet.view.history.file import HistoryFile, read_history
from nashfleet.view.history.records import PERIOD_SECONDS, Changes, JobRecord
from support.waiting import eventually

TOPICS = Topics()
JOB = Job(stops=(Stop(1, 2, "pick"), Stop(3, 4.5, "drop")))


class Viewer:
    """One life of `view --history`. It is never closed in good order."""

    def __init__(self, path, time):
        self.file, self.fleet = HistoryFile(path, "default", 10**6), Onlooker(TOPICS)
        self.collector, self.time = Collector(self.fleet, self.file.unended_jobs()), time

    def hear(self, topic, message, retained=False):
        self.fleet.receive(topic, message, retained, self.time)
        self.collector.hear(topic, message, retained, self.time)

    def job(self, name, retained=False, **fields):
        self.hear(TOPICS.job(name), replace(JOB, **fields), retained)

    def word(self, name, state, retained=False, **fields):
        word = Progress(
            job=name,
            fingerprint=fingerprint(JOB),
            state=state,
            robots=("r1",),
            begun=True,
            **fields,
        )
        self.hear(TOPICS.progress("r1", name), word, retained)

    def wait(self, seconds=1, listening=True):
        for _ in range(seconds):
            self.collector.look(self.time, listening)
            self.time += 1
        self.file.write(self.collector.take())


@pytest.fixture
def path(tmp_path):
    return tmp_path / "shift é.db"


@pytest.fixture
def start(path):
    viewers = []
    yield lambda time: viewers.append(Viewer(path, time)) or viewers[-1]
    for viewer in viewers:
        viewer.file.close()


def jobs_in(path):
    return [(j.name, j.state, j.sent, j.started, j.ended) for j in read_history(path).jobs]


def test_each_job_is_kept_once_across_lives_with_the_times_that_were_seen(start, path):
    first = start(100)
    for name in ("early", "across", "unseen", "cancelled"):
        first.job(name)
    first.wait(2)
    first.word("early", "active")
    first.wait(3)
    first.word("early", "done")
    first.word("across", "active")
    first.wait()

    second = start(200)
    for name in ("early", "across", "unseen"):
        second.job(name, retained=True)
    for name, state in (("early", "done"), ("across", "active"), ("unseen", "done")):
        second.word(name, state, retained=True)
    second.wait(2)
    second.word("across", "failed", reason="it fell")
    second.word("early", "done")
    second.wait()
    assert sorted(jobs_in(path)) == [
        ("across", "failed", 100, 105, 202),
        ("cancelled", "withdrawn", 100, None, None),
        ("early", "done", 100, 102, 105),
        ("unseen", "done", 100, None, None),
    ]
    assert read_history(path).watches == [(100, 105), (200, 202)]


def test_a_job_that_is_done_anew_has_a_row_for_each_sending(start, path):
    viewer = start(100)
    for sending, sent in ((0, 10), (1, 20)):
        viewer.job("j", sent=sent, sending=sending)
        viewer.wait()
        viewer.word("j", "done", sending=sending, sent=sent, started=sent + 1, ended=sent + 2)
        viewer.wait()
    # The site has lost its store, and so counts from 0 again.
    viewer = start(200)
    viewer.job("j", sent=30)
    viewer.wait()
    viewer.word("j", "done", sent=30, started=31, ended=32)
    viewer.wait()
    # The job was cleared, and an older agent has repeated its result without the times.
    viewer = start(300)
    viewer.word("j", "done", retained=True)
    viewer.wait()
    assert jobs_in(path) == [("j", "done", sent, sent + 1, sent + 2) for sent in (10, 20, 30)]


def test_a_robot_that_was_taken_for_dead_may_still_finish(start, path):
    viewer = start(0)
    viewer.job("j")
    viewer.wait()
    viewer.word("j", "failed", presumed=True)
    viewer.wait()
    viewer.word("j", "done")
    viewer.wait()
    assert [job[:2] for job in jobs_in(path)] == [("j", "done")]


def test_robots_time_and_waits_count_only_while_the_broker_is_there(start, path):
    viewer, topic = start(0), TOPICS.of(STATE, "r1", "0_0")
    viewer.hear(topic, State(position=(0, 0), velocity=(1, 0)))
    viewer.wait(5)
    viewer.hear(topic, State(position=(1.2, -0.2), cause=Cause.WAITING))
    viewer.wait(3)
    viewer.wait(60, listening=False)
    viewer.wait(2)
    history = read_history(path)
    assert history.robot_seconds == {"r1": {"driving": 4, "waiting": 4}}
    assert history.wait_seconds == {(2, -1): 4}


def test_a_full_history_loses_its_oldest_periods(path):
    with closing(HistoryFile(path, "default", 200_000)) as file:
        for period in range(30):
            time = period * PERIOD_SECONDS
            jobs = [JobRecord(f"{period}-{n}" * 9, 1, 0, None, "done", time) for n in range(100)]
            changes = Changes(jobs, {0.0: time + 1})
            changes.robot_seconds[period, "r1", "idle"] = 1
            file.write(changes)
            assert path.stat().st_size <= 200_000
    history = read_history(path)
    kept = history.robot_seconds["r1"]["idle"]
    assert history.trimmed and 5 < kept < 30 and len(history.jobs) == 100 * kept
    assert history.watches[0][0] == history.jobs[0].changed == (30 - kept) * PERIOD_SECONDS


def test_two_viewers_cannot_count_the_same_time_twice(start):
    first, _ = start(0), start(0)
    with pytest.raises(NashfleetError, match="taken over"):
        first.wait()


async def test_what_could_not_be_written_is_written_later(start, path, monkeypatch):
    monkeypatch.setattr(keeping, "_WRITE_SECONDS", 0.01)
    viewer = start(0)
    keeper = keeping.HistoryKeeper(viewer.file, viewer.collector)
    viewer.file._db.execute("PRAGMA query_only = ON")
    async with keeper.running():
        for name in ("a", "b"):
            viewer.job(name)
            viewer.collector.look(0, listening=True)
            assert "cannot write the history" in await eventually(lambda: keeper.trouble)
        viewer.file._db.execute("PRAGMA query_only = OFF")
    assert (keeper.trouble, [job[0] for job in jobs_in(path)]) == (None, ["a", "b"])


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        ("PRAGMA user_version = 2", "format version 2"),
        ("PRAGMA application_id = 0", "not a nashfleet history"),
        ("UPDATE about SET fleet = 'other'", "history of the fleet other"),
        (None, "not a database"),
    ],
)
def test_a_file_that_is_not_this_fleets_history_is_left_alone(path, damage, complaint):
    if damage is None:
        path.write_text("name,from_x\n" * 50)
    else:
        HistoryFile(path, "default", 10**6).close()
        with closing(sqlite3.connect(path)) as db, db:
            db.execute(damage)
    before = path.read_bytes()
    with pytest.raises(InputError, match=complaint):
        HistoryFile(path, "default", 10**6)
    assert path.read_bytes() == before
