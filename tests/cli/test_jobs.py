"""`nashfleet jobs`, with a real robot process under the access list."""

import json
from datetime import datetime

import pytest

from nashfleet.broker.limits import MAX_JOBS
from support import porter
from support.brokers import Mosquitto
from support.fleet import PATIENCE, mosquitto_pub, nashfleet
from support.waiting import until

NAME = "=1+1 <b>a/b#é"


def test_a_sender_adds_follows_and_cancels_jobs(tmp_path, processes):
    users = {"signals": "one", "viewer": "two", "porter": "three"}
    with Mosquitto(tmp_path / "broker", users=users, fleet="default") as broker:

        def login(user):
            names = ("BROKER", "USERNAME", "PASSWORD")
            values = (broker.url, user, users[user])
            return {f"NASHFLEET_{name}": value for name, value in zip(names, values, strict=True)}

        def jobs(*words, user="signals"):
            return nashfleet("jobs", *words, **login(user))

        log, table = tmp_path / "actions", tmp_path / "jobs.csv"
        processes.start("agent", "--id=porter", *porter.flags(log), **login("porter"))
        table.write_text(f"name;from_x;from_y;to_x;to_y\n{NAME};0,5;0;1;1\n", encoding="utf-8")
        for _ in range(2):
            sent = jobs("add", "--file", table, "--wait")
            assert (sent.returncode, sent.stdout.splitlines()[-1]) == (0, f"{NAME}: done (porter)")
        assert "add --again to repeat them" in sent.stderr
        assert [entry[:2] for entry in porter.performed(log)] == [[NAME, "pick"], [NAME, "drop"]]

        failed = jobs("add", "bad", "--stop=1,1,fumble", "--wait")
        assert (failed.returncode, "the gripper is stuck" in failed.stdout) == (1, True)
        assert "it needs 3 robots" in jobs("add", "big", "--stop=2,2", "--team=3").stdout
        assert jobs("cancel", "big").stdout == "big: cancelled\n"
        listed = json.loads(jobs("list", "--json", user="viewer").stdout)
        assert {name: job["state"] for name, job in listed.items()} == {
            NAME: "done",
            "bad": "failed",
        }
        job = listed[NAME]
        assert job["stops"] == [
            {"x": 0.5, "y": 0, "action": "pick"},
            {"x": 1, "y": 1, "action": "drop"},
        ]
        times = [datetime.fromisoformat(job[key]) for key in ("sent", "started", "ended")]
        assert times[0] < times[1] < times[2]


@pytest.mark.slow
def test_an_operator_repeats_changes_cancels_and_unloads(mosquitto, tmp_path, processes):
    def run(*words):
        return nashfleet(*words, "--broker", mosquitto.url)

    log = tmp_path / "actions"
    processes.agent(mosquitto, "porter", *porter.flags(log))
    for flags, actions in (((), 1), (("--again",), 2), ((), 2)):
        assert run("jobs", "add", "home", "--stop=0,0,scan", "--wait", *flags).returncode == 0
        assert len(porter.performed(log)) == actions

    run("jobs", "add", "far", "--from=0,0", "--to=900,0")
    until(lambda: len(porter.performed(log)) == 3, PATIENCE)
    changed = run("jobs", "add", "far", "--from=0,0", "--to=1,0")
    assert (changed.returncode, "cannot be changed" in changed.stderr) == (2, True)
    assert "cancelled after it had begun" in run("jobs", "cancel", "far", "--wait").stdout
    run("jobs", "add", "far", "--from=0,0", "--to=1,0")
    until(lambda: "it has a load already" in run("jobs", "list").stdout, PATIENCE)
    assert run("unload", "porter").stdout == "Unloaded porter.\n"
    assert run("unload", "porter").returncode == 2


@pytest.mark.slow
def test_waiting_for_jobs_that_the_broker_loses_is_a_failure(mosquitto, processes):
    mosquitto_pub(mosquitto, "jobs/j", '{"stops": [{"x": 1, "y": 1}]}')
    waiter = processes.start("jobs", "list", "--wait", "--broker", mosquitto.url)
    until(lambda: "Waiting for" in waiter.output(), PATIENCE)
    mosquitto.kill()
    mosquitto.start()
    assert (waiter.wait(PATIENCE), "j: failed: lost: " in waiter.output()) == (1, True)


def test_past_the_limit_nothing_is_sent(mosquitto, tmp_path):
    table = tmp_path / "many.csv"
    table.write_text("from_x,from_y,to_x,to_y\n" + "0,0,1,1\n" * MAX_JOBS)
    mosquitto_pub(mosquitto, "jobs/first", '{"stops": [{"x": 1, "y": 1}]}')
    refused = nashfleet("jobs", "add", "--file", table, "--broker", mosquitto.url)
    assert (refused.returncode, f"limit of {MAX_JOBS}" in refused.stderr) == (2, True)


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["--from=1,2"], "--from X,Y and --to X,Y"),
        (["--from=1,5,2", "--to=3,4"], "'1,5,2' is no place"),
        (["--stop=1,nan"], "is no place"),
        (["--stop=1,1", "--robot=a", "--team=2"], "cannot have a `team`"),
        (["x" * 101, "--stop=1,1"], "1 to 100 characters"),
    ],
)
def test_a_malformed_job_is_refused_before_any_connection(words, complaint):
    from typer.testing import CliRunner

    from nashfleet.cli.app import app

    result = CliRunner().invoke(app, ["jobs", "add", *words, "--broker=mqtt://127.0.0.1:1"])
    assert complaint in str(result.exception)
