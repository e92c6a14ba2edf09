"""Each way to install, into a fresh environment. `make test-installs` runs this."""

import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from support.brokers import Mosquitto
from support.fleet import PATIENCE, mosquitto_pub, watching
from support.waiting import eventually, until

ROOT = Path(__file__).parents[2]
MOST_EDGE_BYTES = 100_000_000
pytestmark = pytest.mark.timeout(900)


@pytest.fixture(autouse=True)
def nothing_from_the_source(monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)


def output_of(*command, **options):
    run = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert run.returncode == 0, run.stdout + run.stderr
    return run.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A repository of the files as they are now, with nothing left from earlier builds."""
    folder = tmp_path_factory.mktemp("source")
    listed = output_of("git", "ls-files", "-z", "-co", "--exclude-standard", cwd=ROOT)
    for name in listed.split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "Source"]):
        output_of("git", *command, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def edge(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("edge")
    output_of("make", "edge", f"PREFIX={folder}", f"PYTHON={sys.executable}", cwd=source)
    return folder


async def drives_the_example_to_a_task(python, processes, broker):
    mosquitto_pub(broker, "tasks/dock", '{"signal": 0, "gamma": 1, "params": {"x": 0.5, "y": 0}}')
    processes.start(ROOT / "examples" / "own_robot.py", broker.url, program=[python])
    async with watching(broker.endpoint) as fleet:
        await eventually(lambda: list(fleet.robots.values()) == ["dock"], PATIENCE)
        await eventually(
            lambda: any(one.position and one.position[0] > 0.3 for one in fleet.states.values()),
            PATIENCE,
        )


def test_the_edge_install_is_small(edge):
    used = sum(path.lstat().st_blocks * 512 for path in edge.rglob("*"))
    print(f"{used / 1e6:.1f} MB on disk, in {len([*edge.rglob('*.dist-info')])} packages")
    assert used <= MOST_EDGE_BYTES


async def test_the_edge_install_runs_agents_and_the_doctor(edge, tmp_path, processes):
    command = edge / "bin" / "nashfleet"
    with Mosquitto(tmp_path / "broker", websockets=True) as broker:
        processes.world(broker)
        processes.start("agent", "--id=a", "--broker", broker.websocket_url, program=[command])
        async with watching(broker.endpoint) as fleet:
            await eventually(lambda: fleet.robots == {"a": "harvest"}, PATIENCE)
        assert "harvest" in output_of(command, "status", "--json", "--broker", broker.url)
        assert "is fit" in output_of(command, "doctor", "--broker", broker.url)
    assert "--broker" in output_of(command, "agent", "--help")


async def test_the_edge_install_runs_a_users_own_body(edge, processes, mosquitto):
    await drives_the_example_to_a_task(edge / "bin" / "python", processes, mosquitto)


@pytest.mark.parametrize("words", ["run colony", "sweep colony", "broker --port=0", "replay x"])
def test_a_command_that_needs_more_says_what_to_install(edge, words):
    run = subprocess.run([edge / "bin/nashfleet", *words.split()], capture_output=True, text=True)
    [line] = run.stderr.splitlines()
    assert run.returncode == 1
    assert f"pip --python {edge}/bin/python install " in line


def test_a_policy_that_needs_more_says_what_to_install(edge, processes, mosquitto):
    processes.world(mosquitto, flags=["--policy=hungarian"])
    agent = processes.start("agent", "--broker", mosquitto.url, program=[edge / "bin/nashfleet"])
    until(lambda: "install scipy" in agent.output(), PATIENCE)


@pytest.mark.parametrize("origin", ["wheel", "git"])
async def test_the_examples_run_unchanged(origin, source, tmp_path, processes, mosquitto):
    pip, target = [sys.executable, "-m", "pip"], f"git+{source.as_uri()}"
    if origin == "wheel":
        output_of(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, source)
        [target] = tmp_path.glob("*.whl")
    venv.create(tmp_path / "env")
    python = tmp_path / "env" / "bin" / "python"
    output_of(*pip, "--python", python, "install", "--no-deps", target)
    # Borrowing the dependencies saves minutes. It borrows no .pth file, so no editable install.
    [packages] = (tmp_path / "env").glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    home = output_of(python, "-c", "import nashfleet.cli as c; print(c.__file__)", cwd=tmp_path)
    assert home.startswith(str(packages))
    for scenario in (ROOT / "examples").glob("*.toml"):
        flags = ["--out", tmp_path / scenario.stem] if scenario.stem == "fires" else []
        assert "digest" in output_of(python.with_name("nashfleet"), "run", scenario, *flags)
    pages = [
        {path.name for path in top.glob("view/page/*.*")}
        for top in (source, packages / "nashfleet")
    ]
    assert pages[0] == pages[1]
    await drives_the_example_to_a_task(python, processes, mosquitto)
