"""Fleets of processes on the brokers that people have. `make test-brokers` runs this."""

import asyncio
import time

import pytest

from support.brokers import Amqtt, Mosquitto, Nats, RabbitMq
from support.fleet import PATIENCE, mosquitto_pub, nashfleet, watching
from support.waiting import eventually, until

CARGO = [
    '--set=tasks={cargo={kind="cargo", gamma=5, depot=[7, 0], loading=0.2}}',
    '--set=events=[{at=0, do="add", task="cargo", amount=4}]',
    "--set=idle.radius=2",
    "--set=robots.max_speed=2",
    "--set=duration=inf",
]
SECONDS_TO_SAY_WHY = 10


async def deliver_cargo(processes, endpoint, flags_of):
    """The world comes first, so that the robots learn its configuration from the store."""
    world = processes.start("world", "colony", *CARGO, *flags_of("world"))
    async with watching(endpoint) as fleet:
        await eventually(lambda: any(fleet.scene.gauges.values()), PATIENCE)
        agents = [processes.start("agent", f"--id={name}", *flags_of(name)) for name in "abc"]
        await eventually(lambda: len(fleet.robots) == 3, PATIENCE)
        await eventually(lambda: not any(fleet.scene.gauges.values()), PATIENCE)
        agents[0].kill()
        await eventually(lambda: fleet.counted_by("b") == 2, PATIENCE)
    doctor = await asyncio.to_thread(nashfleet, "doctor", "--id=b", *flags_of("b"))
    assert doctor.returncode == 0, doctor.stdout
    assert not any("unfit" in child.output() for child in processes.children)
    world.terminate()
    assert world.wait(PATIENCE) == 0, world.output()


@pytest.mark.parametrize("kind", [Mosquitto, Amqtt, Nats], ids=lambda kind: kind.name)
async def test_a_fleet_completes_its_work(kind, tmp_path, processes):
    with kind(tmp_path / "broker") as broker:
        await deliver_cargo(processes, broker.endpoint, lambda _: ["--broker", broker.url])


async def test_a_fleet_completes_its_work_over_mutual_tls(tmp_path, processes):
    with Mosquitto(tmp_path, tls=True, client_certificates=True, fleet="default") as broker:
        files = {name: broker.certify(name) for name in ("world", "viewer", "a", "b", "c")}

        def flags_of(name):
            own = [f"--{key.replace('_', '-')}={path}" for key, path in files[name].items()]
            return ["--broker", broker.url, "--ca-file", broker.ca_file, *own]

        viewer = broker.endpoint.parse(broker.url, ca_file=broker.ca_file, **files["viewer"])
        await deliver_cargo(processes, viewer, flags_of)


def says_why(processes, broker, cause, *command):
    began = time.monotonic()
    child = processes.start(*command, "--broker", broker.url)
    until(lambda: cause in child.output(), SECONDS_TO_SAY_WHY)
    print(f"{broker.name}: {command[0]} said why in {time.monotonic() - began:.1f} s")
    return child


@pytest.fixture(scope="module")
def rabbitmq(tmp_path_factory):
    with RabbitMq(tmp_path_factory.mktemp("rabbitmq")) as broker:
        yield broker


def test_on_rabbitmq_each_command_says_why_tasks_are_missed(rabbitmq, processes):
    cause = "no retained messages to a subscription with a wildcard"
    mosquitto_pub(rabbitmq, "tasks/dock", '{"signal": 0, "gamma": 1}')
    for command in ("doctor", "status"):
        assert says_why(processes, rabbitmq, cause, command).wait(PATIENCE) == 1
    says_why(processes, rabbitmq, cause, "agent")


def test_an_id_with_a_dot_is_named_as_the_cause(rabbitmq, tmp_path, processes):
    with Nats(tmp_path / "nats") as nats:
        for broker in (nats, rabbitmq):
            for command in ("doctor", "agent"):
                says_why(processes, broker, "rename 'robot.2'", command, "--id=robot.2").kill()


def test_a_mosquitto_without_retained_messages_is_named_as_the_cause(tmp_path, processes):
    with Mosquitto(tmp_path, settings="retain_available false") as broker:
        for command in ("doctor", "status", "agent", "world colony", "run colony"):
            says_why(processes, broker, "retain_available", *command.split()).kill()
