"""A full store through a power cut: real processes, the documented Mosquitto, an MTU of 1500.

`make test-power-cut` runs this in a network namespace of its own. Loopback's usual MTU of 65,536
would hide a short queue.
"""

import asyncio
import json
import os
import re
import subprocess
import time
from collections import Counter
from contextlib import contextmanager

import pytest

from nashfleet.broker.doctor.probe import open_probe
from nashfleet.broker.jobs.rules import fingerprint
from nashfleet.broker.limits import MAX_JOBS, MAX_RESULTS
from nashfleet.broker.messages import Progress
from nashfleet.broker.topics import Topics, encode
from nashfleet.broker.transport.endpoint import Endpoint
from nashfleet.scenarios.files.jobs import read_jobs
from support import porter
from support.brokers import BrokerProcess, documented_configurations, find_program
from support.fleet import nashfleet
from support.waiting import until

ROBOTS = {"alpha": 0.0, "beta": 3.0, "gamma": 6.0}
PATIENCE = 120
pytestmark = pytest.mark.timeout(900)


def run(program, *words, **options):
    command = [find_program(program), *words]
    return subprocess.run(command, check=True, capture_output=True, **options).stdout


@pytest.fixture(scope="module", autouse=True)
def private_network():
    """Loopback is down only in a new network namespace, so the machine's own is never changed."""
    [loopback] = json.loads(run("ip", "-json", "link", "show", "lo"))
    if "UP" in loopback["flags"]:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("run `make test-power-cut`")
    run("ip", "link", "set", "lo", "up", "mtu", "1500")


@contextmanager
def shared_wifi():
    """A reader that keeps pace with the broker needs no queue, but Wi-Fi is slower than that."""
    run(
        "tc",
        *[
            "qdisc",
            "add",
            "dev",
            "lo",
            "root",
            "tbf",
            "rate",
            "10mbit",
            "burst",
            "64k",
            "latency",
            "50ms",
        ],
    )
    try:
        yield
    finally:
        run("tc", "qdisc", "delete", "dev", "lo", "root")


class Site(BrokerProcess):
    """Mosquitto as docs/brokers.md sets it up, with the users and agents of one fleet."""

    scheme = "mqtts"

    def __init__(self, folder, processes):
        super().__init__(folder)
        self.folder, self.processes, self.actions = folder, processes, folder / "actions"
        self.agents = {}
        certify = "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem"
        certify += " -subj /CN=localhost -addext subjectAltName=IP:127.0.0.1"
        (folder / "passwords").touch(mode=0o600)
        run("openssl", *certify.split(), cwd=folder)
        for user in ("signals", "viewer", *ROBOTS):
            run("mosquitto_passwd", "-b", "passwords", user, user, cwd=folder)
        (folder / "access").write_text(nashfleet("acl").stdout)
        [text] = documented_configurations()
        text = text.replace("/var/lib/mosquitto", str(folder))
        text = text.replace("listener 8883", f"listener {self.port} 127.0.0.1")
        self.configuration = folder / "mosquitto.conf"
        self.configuration.write_text(f"user root\n{text}")
        self.command = ["env", "-C", folder, find_program("mosquitto"), "-c", self.configuration]

    def login(self, user):
        values = {"BROKER": self.url, "USERNAME": user, "PASSWORD": user}
        values["CA_FILE"] = str(self.folder / "cert.pem")
        return {f"NASHFLEET_{key}": value for key, value in values.items()}

    def operate(self, *words, user="signals"):
        return nashfleet(*words, **self.login(user))

    def send(self, prefix, count):
        """Short trips, in a lane beside each robot."""
        table, lanes = self.folder / f"{prefix}.csv", [*ROBOTS.values()]
        rows = (f"0,{lanes[n % 3]},1,{lanes[n % 3]}\n" for n in range(count))
        table.write_text("from_x,from_y,to_x,to_y\n" + "".join(rows))
        sent = self.operate("jobs", "add", "--file", table)
        assert sent.returncode == 0, sent.stderr
        return read_jobs(table)

    async def report_done(self, rows):
        """As a robot would have, over some weeks."""
        login = {"username": "alpha", "password": "alpha", "ca_file": self.folder / "cert.pem"}
        async with open_probe(Endpoint.parse(self.url, **login)) as probe:
            for number, row in enumerate(rows, 1):
                result = Progress(
                    job=row.name,
                    fingerprint=fingerprint(row.as_job()),
                    state="done",
                    robots=("alpha",),
                    begun=True,
                    number=number,
                )
                probe.link.post([(Topics().progress("alpha", row.name), encode(result), True)])
                if number % 500 == 0 or number == len(rows):
                    await probe.link.pinged()

    def await_save(self):
        store = self.folder / "mosquitto.db"

        def saved_at():
            return store.stat().st_mtime_ns if store.exists() else 0

        began = time.time_ns()
        until(lambda: saved_at() > began + 10**9, PATIENCE, 0.05)

    def start_agents(self, names=ROBOTS):
        for name in names:
            flags = [*porter.flags(self.actions, y=ROBOTS[name]), "--state-dir", self.folder / name]
            self.agents[name] = self.processes.start(
                "agent", "--id", name, *flags, **self.login(name)
            )

    def cut_the_power(self):
        for process in (self.process, *self.agents.values()):
            process.kill()
        for agent in self.agents.values():
            agent.wait()
        self.kill()

    def performed(self, action):
        return [job for job, done, _ in porter.performed(self.actions) if done == action]

    def await_drops(self, count):
        try:
            until(lambda: len(self.performed("drop")) >= count, PATIENCE, 0.05)
        except AssertionError:
            said = "\n".join(agent.output()[-1500:] for agent in self.agents.values())
            pytest.fail(f"only {self.performed('drop')} were dropped\n{said}")

    def listed(self):
        shown = self.operate("jobs", "list", "--json", user="viewer")
        assert shown.returncode == 0, shown.stderr
        return json.loads(shown.stdout)


@pytest.fixture
def site(tmp_path, processes):
    """Its store holds the most results and the most waiting jobs, and has been saved."""
    with Site(tmp_path / "site", processes) as site:
        asyncio.run(site.report_done(site.send("old", MAX_RESULTS)))
        site.send("new", MAX_JOBS)
        site.await_save()
        yield site


def assert_nothing_was_repeated(site):
    for action in ("pick", "drop"):
        counts = Counter(site.performed(action))
        assert [job for job, times in counts.items() if times > 1 or job.startswith("old")] == []


def wrong_in(listed, site, ended):
    """What `jobs list` says that the robots' own log of actions belies.

    The jobs in `ended` had been reported done. The oldest results may have made room for them.
    """
    picked, dropped = {*site.performed("pick")}, {*site.performed("drop")}
    wrong = {}
    for number in range(1, MAX_JOBS + 1):
        name = f"new-{number}"
        allowed = {"waiting", "active"}
        if name in ended:
            allowed = {"done"}
        elif name in picked:
            allowed |= {"failed", "done"} if name in dropped else {"failed"}
        wrong[name] = (listed.get(name), allowed)
    for number in range(1, MAX_RESULTS + 1):
        may_be_gone = {None} if number <= len(picked) + len(ROBOTS) else set()
        wrong[f"old-{number}"] = (listed.get(f"old-{number}"), {"done", *may_be_gone})
    return {
        name: job for name, (job, states) in wrong.items() if (job and job["state"]) not in states
    }


def work_until_the_power_fails(site):
    """It fails after results that the broker has not saved, and just after a pick.

    Returns the jobs that robots had the time to report as done.
    """
    site.await_save()
    site.await_drops(len(site.performed("drop")) + 2 * len(ROBOTS))
    picks = len(site.performed("pick"))
    until(lambda: len(site.performed("pick")) > picks, PATIENCE)
    site.cut_the_power()
    return {*site.performed("drop")[: -len(ROBOTS)]}


def await_right_listing(site, ended):
    deadline = time.monotonic() + PATIENCE
    while wrong := wrong_in(site.listed(), site, ended):
        assert time.monotonic() < deadline, [*wrong.items()][:10]


def unload(site, laden):
    """As an operator does, once the jobs that the cut broke off have failed."""

    def have_failed():
        listed = site.listed()
        return all(listed[name]["state"] == "failed" for name in laden)

    until(have_failed, PATIENCE, 0.5)
    for name in ROBOTS:
        site.operate("unload", name)


def test_after_a_power_cut_nothing_is_done_twice_or_lost(site):
    assert site.operate("doctor", "--id=alpha", user="alpha").returncode == 0
    site.start_agents()
    site.await_drops(len(ROBOTS))
    ended = work_until_the_power_fails(site)
    laden = {*site.performed("pick")} - {*site.performed("drop")}

    site.start()
    began = time.monotonic()
    site.start_agents()
    await_right_listing(site, ended)
    print(f"`jobs list` was right {time.monotonic() - began:.1f} s after the restart")
    unload(site, laden)
    site.await_drops(len(site.performed("drop")) + 3 * len(ROBOTS))
    began = time.monotonic()
    assert wrong_in(site.listed(), site, ended) == {}
    print(f"beside three working robots it takes {time.monotonic() - began:.1f} s")
    assert_nothing_was_repeated(site)


def test_the_first_robot_back_knows_what_the_broker_had_not_saved(site):
    site.start_agents()
    site.await_drops(2 * len(ROBOTS))
    # The save is put back after the cut, so that what follows is lost however long it takes.
    site.await_save()
    store = site.folder / "mosquitto.db"
    saved = store.read_bytes()
    assert site.operate("jobs", "add", "late", "--stop=9,9", "--robot=nobody").returncode == 0
    ended = work_until_the_power_fails(site)
    store.write_bytes(saved)

    site.start()
    site.start_agents(["alpha"])
    await_right_listing(site, ended)
    until(lambda: "lost" in site.listed().get("late", {}).get("reason", ""), PATIENCE, 0.5)
    site.operate("unload", "alpha")
    site.await_drops(len(site.performed("drop")) + 4)
    assert_nothing_was_repeated(site)


def test_with_the_default_queue_the_cause_is_named_and_nothing_is_repeated(site):
    site.kill()
    site.configuration.write_text(re.sub(r"max_queued.*\n", "", site.configuration.read_text()))
    site.start()
    with shared_wifi():
        site.start_agents()
        cause = "max_queued_messages"
        until(lambda: all(cause in agent.output() for agent in site.agents.values()), PATIENCE, 0.2)
        for words, user in ((("doctor", "--id=alpha"), "alpha"), (("jobs", "list"), "viewer")):
            ended = site.operate(*words, user=user)
            assert (ended.returncode, cause in ended.stderr) == (1, True), ended.stdout[:1000]
    assert_nothing_was_repeated(site)

    # With the remedy, the same agents get to work.
    site.kill()
    with site.configuration.open("a") as file:
        file.write("max_queued_messages 130000\n")
    site.start()
    site.await_drops(2 * len(ROBOTS))
    assert_nothing_was_repeated(site)
