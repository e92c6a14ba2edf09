"""Whole runs: against real time, beside ir-sim, and as the fleet grows.

Both simulators play the swap: omnidirectional robots of one size and speed cross a circle whose
radius grows with their number. Each is timed over the same steps, after its set-up.
"""

import contextlib
import cProfile
import io
import json
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

from nashfleet.broker.logs import configure_logs
from nashfleet.scenarios import load_scenario, run_scenario
from nashfleet.scenarios.runs.runner import Plan, Run
from report import Row, at_least, at_most, beside

DT, SPEED, SEPARATION, ROUNDS = 0.033, 0.15, 0.15, 3


def radius_for(robots: int) -> float:
    return 0.8 * robots / 12


def our_step(robots: int, steps: int) -> float:
    overrides = [f"robots.count={robots}", f"swap.radius={radius_for(robots)}"]
    run = Run(
        load_scenario("swap", [*overrides, f"duration={steps * DT}"]), 1, Plan(transport="memory")
    )
    began = time.process_time()
    run.play()
    return (time.process_time() - began) / run.simulation.world.tick


def ir_sim_step(robots: int, steps: int) -> float:
    with contextlib.redirect_stdout(io.StringIO()):
        import irsim

    radius = radius_for(robots)
    world = {"height": 4 * radius, "width": 4 * radius, "offset": [-2 * radius] * 2}
    fleet = {
        "number": robots,
        "distribution": {"name": "circle", "radius": radius, "center": [0, 0]},
        "kinematics": {"name": "omni"},
        "shape": {"name": "circle", "radius": SEPARATION / 2},
        "behavior": {"name": "rvo", "vxmax": SPEED, "vymax": SPEED},
        "vel_min": [-SPEED, -SPEED],
        "vel_max": [SPEED, SPEED],
        "goal_threshold": 0.05,
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "swap.yaml")
        path.write_text(json.dumps({"world": world | {"step_time": DT}, "robot": [fleet]}))
        env = irsim.make(str(path), display=False, disable_all_plot=True, log_level="CRITICAL")
    began = time.process_time()
    for _ in range(steps):
        env.step()
    return (time.process_time() - began) / steps


def peak_bytes(robots: int) -> int:
    tracemalloc.start()
    our_step(robots, 30)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def calls(robots: int) -> int:
    """Function calls in a run: its work, whatever the processor's caches make of it."""
    profile = cProfile.Profile()
    profile.runcall(our_step, robots, 100)
    return sum(entry.callcount for entry in profile.getstats())


def colony_step(robots: int) -> float:
    """The colony at equal density, where idle robots all follow each other's records."""
    scale = (robots / 12) ** 0.5
    overrides = [f"robots.count={robots}", f"domain.radius={30 * scale}", "duration=5"]
    overrides += [f"idle.radius={5 * scale}", f"tasks.harvest.gamma={robots}"]
    began = time.process_time()
    run_scenario(load_scenario("colony", overrides))
    return (time.process_time() - began) / 50


def measure() -> Iterator[Row]:
    configure_logs("error")
    for transport, target in (("mqtt", 10), ("memory", 250)):
        results = [run_scenario(load_scenario("colony"), s, transport=transport) for s in (1, 2, 3)]
        pace = min(result.sim_seconds / result.wall_seconds for result in results)
        yield at_least(f"colony over {transport}, against real time", pace, target, "x")
    for robots, steps in ((12, 500), (100, 100)):
        pairs = [(our_step(robots, steps), ir_sim_step(robots, steps)) for _ in range(ROUNDS)]
        ours, peer = map(min, zip(*pairs, strict=True))
        yield beside(f"step of {robots} robots", ours, "ir-sim", peer, 10)
    small, large = (min(our_step(n, 100) for _ in range(ROUNDS)) for n in (100, 1000))
    yield at_most("swap, 100 to 1,000 robots: time for a step", large / small, 15, "x")
    yield Row("swap, 100 to 1,000 robots: function calls", f"{calls(1000) / calls(100):.1f}x")
    yield at_most("swap, 100 to 1,000 robots: memory", peak_bytes(1000) / peak_bytes(100), 15, "x")
    growth = colony_step(1000) / colony_step(100)
    yield at_most("colony, 100 to 1,000 robots: time for a step", growth, 15, "x")
