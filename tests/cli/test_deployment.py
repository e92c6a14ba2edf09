"""The files that deploy a fleet, with their commands run as local processes."""

import configparser
import subprocess
import tomllib
from pathlib import Path

import pytest
import yaml

from nashfleet.broker.limits import MAX_STORED
from nashfleet.broker.transport.endpoint import Endpoint
from nashfleet.broker.transport.mosquitto import access_list, configuration
from nashfleet.scenarios import load_scenario
from nashfleet.scenarios.runs.runner import Plan, Run
from support.brokers import Mosquitto, documented_configurations, reserve_port
from support.fleet import PATIENCE, mosquitto_pub, nashfleet, watching
from support.waiting import eventually

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
_unit = configparser.ConfigParser(strict=False, interpolation=None)
_unit.read(ROOT / "deploy" / "nashfleet-agent.service")
UNIT = _unit["Service"]
STORE_SETTINGS = ("persistence ", "autosave_interval ", "max_")
USERS = {name: f"secret-of-{name}" for name in ("world", "viewer", "signals", "a", "b")}


def test_compose_publishes_on_loopback_only_and_can_scale_robots():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert ports
    assert all(port.startswith("127.0.0.1:") for port in ports)
    assert not {"container_name", "ports", "restart"} & SERVICES["robot"].keys()
    assert "\nUSER nashfleet\n" in (ROOT / "Dockerfile").read_text()


def test_every_configuration_of_mosquitto_persists_and_covers_the_limits():
    shipped = (ROOT / "deploy" / "mosquitto.conf").read_text()
    assert shipped.endswith(configuration(host="0.0.0.0", data_folder="/mosquitto/data"))
    assert "store:/mosquitto/data" in SERVICES["mosquitto"]["volumes"]
    needed = {line for line in shipped.splitlines() if line.startswith(STORE_SETTINGS)}
    assert len(needed) == 5
    assert documented_configurations()
    for documented in documented_configurations():
        assert needed <= set(documented.splitlines())
        assert "\npersistence_location /" in documented


def test_the_image_gets_every_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    folders = {f"!{name.split('.')[1]}" for name in project["tool"]["setuptools"]["packages"]}
    assert folders <= set((ROOT / ".dockerignore").read_text().split())


@pytest.fixture
def secured(tmp_path):
    assert nashfleet("acl").stdout == access_list("default")
    with Mosquitto(tmp_path / "broker", users=USERS, fleet="default", tls=True) as broker:
        yield broker


def login(broker, user):
    return {
        "NASHFLEET_BROKER": broker.url,
        "NASHFLEET_CA_FILE": str(broker.ca_file),
        "NASHFLEET_USERNAME": user,
        "NASHFLEET_PASSWORD": USERS[user],
    }


async def test_a_secured_fleet_works_and_a_robot_writes_only_its_own_topics(secured, processes):
    processes.start("world", "colony", "--log-level=debug", **login(secured, "world"))
    # The agent is set up as the systemd unit does it.
    (processes.folder / "password").write_text(USERS["a"] + "\n")
    settings = login(secured, "a")
    del settings["NASHFLEET_PASSWORD"], settings["NASHFLEET_USERNAME"]
    variables = UNIT["Environment"].replace("%l", "a").replace("%S", str(processes.folder))
    settings |= dict(pair.split("=") for pair in variables.split())
    command = UNIT["ExecStart"].replace("${CREDENTIALS_DIRECTORY}", str(processes.folder))
    processes.start(*command.split()[1:], "--log-level=debug", **settings)

    def write_as(user, topic, payload):
        flags = ["--cafile", secured.ca_file, "-u", user, "-P", USERS[user], "-q", 1]
        mosquitto_pub(secured, topic, payload, *flags)

    async with watching(secured.endpoint_for("viewer")) as fleet:
        await eventually(lambda: fleet.robots == {"a": "harvest"}, PATIENCE)
        write_as("b", "robots/a/x", '{"incarnation": 9007199254740992, "seq": 1}')
        write_as("b", "tasks/forged", '{"signal": 0, "gamma": 1}')
        write_as("signals", "tasks/real", '{"signal": 1, "gamma": 1}')
        await eventually(lambda: "real" in fleet.store.tasks, PATIENCE)
        assert "forged" not in fleet.store.tasks
        assert fleet.robots == {"a": "harvest"}
    assert any((processes.folder / UNIT["StateDirectory"]).iterdir())
    assert not any("secret" in child.output() for child in processes.children)


@pytest.mark.parametrize(
    ("setting", "complaint"),
    [
        ({"NASHFLEET_PASSWORD": "secret-guess"}, "password"),
        ({"NASHFLEET_CA_FILE": ""}, "certificate"),
    ],
)
def test_a_refused_login_ends_an_agent_with_a_clear_line(secured, setting, complaint):
    run = nashfleet("agent", "--log-level=error", **login(secured, "a") | setting)
    [line] = run.stderr.splitlines()
    assert run.returncode == 1
    assert complaint in line
    assert "secret" not in line
    assert str(run.returncode) in UNIT["RestartPreventExitStatus"].split()


def test_the_unit_restarts_an_agent_that_crashed(tmp_path):
    (tmp_path / "broken.py").write_text(
        "from nashfleet.broker.transport.connection import Connection\n"
        "Connection.__aenter__ = lambda self: 1 / 0\n"
    )
    holder, port = reserve_port()
    with holder:
        flags = [f"--broker=mqtt://127.0.0.1:{port}", "--plugin", tmp_path / "broken.py"]
        run = nashfleet("agent", *flags)
    assert "ZeroDivisionError" in run.stderr
    assert str(run.returncode) not in ["0", *UNIT["RestartPreventExitStatus"].split()]
    assert _unit["Unit"]["StartLimitIntervalSec"] == "0", "however often it crashes"


def test_the_doctor_ends_with_its_verdict(secured):
    fit, unfit = (nashfleet("doctor", f"--id={robot}", **login(secured, "a")) for robot in "ab")
    assert (fit.returncode, fit.stderr) == (0, "")
    assert f"all {MAX_STORED:,} messages" in fit.stdout
    assert unfit.returncode == 1 and "must be its user name" in unfit.stderr


@pytest.mark.parametrize(
    "queue", ["max_queued_messages 1000", "max_queued_messages 15000", "max_queued_bytes 1000000"]
)
def test_the_doctor_names_a_queue_that_cuts_a_full_fetch_short(tmp_path, queue):
    with Mosquitto(tmp_path, settings=queue) as broker:
        run = nashfleet("doctor", "--broker", broker.url)
    [failed] = [line for line in run.stdout.splitlines() if line.startswith("FAIL")]
    assert run.returncode == 1
    assert f"cut a fetch of {MAX_STORED:,} messages short" in failed
    assert all(setting in run.stderr for setting in ("max_queued_messages", "max_queued_bytes"))


def test_children_get_the_query_and_the_client_certificate(tmp_path, monkeypatch):
    with Mosquitto(tmp_path, tls=True, websockets=True, client_certificates=True) as broker:
        url, given, start = f"{broker.websocket_url}?token=abc", [], subprocess.Popen
        endpoint = Endpoint.parse(url, ca_file=broker.ca_file, **broker.certify("fleet"))

        def spy(command, **options):
            assert "abc" not in " ".join(command)
            given.append(options["env"]["NASHFLEET_BROKER"])
            return start(command, **options)

        monkeypatch.setattr(subprocess, "Popen", spy)
        scenario = load_scenario("colony", ["duration=1", "robots.count=1", "events=[]"])
        result = Run(scenario, 1, Plan(broker=endpoint, processes=True)).play(None)
    assert (given, result.violations) == ([url], [])
