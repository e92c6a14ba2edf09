"""The files that deploy a fleet, with their commands run as local processes."""

import asyncio
import configparser
import getpass
import subprocess
import urllib.request
from pathlib import Path

import pytest
import yaml

from nashfleet.broker.transport.mosquitto import access_list, configuration
from support.brokers import BrokerProcess, Mosquitto, find_program, reserve_port
from support.fleet import PATIENCE, mosquitto_pub, nashfleet, watching
from support.waiting import eventually

ROOT = Path(__file__).parents[2]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
USERS = {name: f"secret-of-{name}" for name in ("world", "viewer", "signals", "a", "b")}


def test_compose_publishes_on_loopback_only_and_can_scale_robots():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert ports
    assert all(port.startswith("127.0.0.1:") for port in ports)
    assert not {"container_name", "ports", "restart"} & SERVICES["robot"].keys()
    assert "\nUSER nashfleet\n" in (ROOT / "Dockerfile").read_text()
    assert (ROOT / "deploy" / "mosquitto.conf").read_text().endswith(configuration(host="0.0.0.0"))


async def test_each_compose_service_works_with_its_own_command(processes, tmp_path):
    broker, (holder, page_port) = BrokerProcess(tmp_path), reserve_port()

    def local(text):
        """Only addresses change: to loopback, and to free ports."""
        swaps = {
            "//mosquitto": "//127.0.0.1",
            "0.0.0.0": "127.0.0.1",
            "/mosquitto/config": tmp_path,
        }
        for old, new in {"1883": broker.port, "8080": page_port}.items():
            text = text.replace(old, str(new), 1)
        for old, new in swaps.items():
            text = text.replace(old, str(new))
        return text

    def start(name):
        settings = {key: local(value) for key, value in SERVICES[name]["environment"].items()}
        return processes.start(*map(local, SERVICES[name]["command"]), **settings)

    def page():
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://127.0.0.1:{page_port}/") as response:
            return response.read()

    mounted = (ROOT / SERVICES["mosquitto"]["volumes"][0].split(":")[0]).read_text()
    (tmp_path / "mosquitto.conf").write_text(f"user {getpass.getuser()}\n{local(mounted)}")
    program, *arguments = map(local, SERVICES["mosquitto"]["command"])
    broker.command = [find_program(program), *arguments]
    _, probe, *arguments = map(local, SERVICES["mosquitto"]["healthcheck"]["test"])
    health = [find_program(probe), *arguments]
    assert subprocess.run(health, capture_output=True).returncode != 0
    with holder, broker:
        assert subprocess.run(health).returncode == 0
        start("world")
        view, robots = start("view"), [start("robot") for _ in range(3)]
        async with watching(broker.endpoint) as fleet:
            await eventually(lambda: list(fleet.robots.values()) == ["harvest"] * 3, PATIENCE)
            robots[0].terminate()
            await eventually(lambda: len(fleet.robots) == 2, PATIENCE)
        await eventually(lambda: "Watch at" in view.output(), PATIENCE)
        assert b"nashfleet" in await asyncio.to_thread(page)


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
    unit = configparser.ConfigParser(strict=False, interpolation=None)
    unit.read(ROOT / "deploy" / "nashfleet-agent.service")
    (processes.folder / "password").write_text(USERS["a"] + "\n")
    settings = login(secured, "a")
    del settings["NASHFLEET_PASSWORD"], settings["NASHFLEET_USERNAME"]
    for setting in unit["Service"]["Environment"].split():
        key, value = setting.replace("%l", "a").replace("%d", str(processes.folder)).split("=")
        settings[key] = value
    processes.start(*unit["Service"]["ExecStart"].split()[1:], "--log-level=debug", **settings)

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
