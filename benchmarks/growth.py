"""How the cost of allocation grows with the sites and with the fleet.

Every robot does all of its own work. A draw is timed as the robot's bid plus its matching, in CPU
time. Messages are all that the broker delivers to robots, retained ones and sensings included.
"""

import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from statistics import fmean, quantiles
from unittest import mock

from patrols import patrol, scatter

from nashfleet.agents.game.chooser import Chooser
from nashfleet.agents.robot import Robot
from nashfleet.broker.logs import configure_logs
from nashfleet.scenarios import load_scenario, run_scenario
from nashfleet.scenarios.runs.runner import Plan, Run
from report import Row, at_most

SETTLING_SECONDS, RUNNING_SECONDS = 15, 45


def patrol_scenario(robots: int, sites: int):
    with tempfile.TemporaryDirectory() as folder:
        overrides = [*patrol(scatter(folder, sites, seed=1), 60), f"robots.count={robots}"]
        return load_scenario("monitoring", [*overrides, "duration=10"])


def patrol_seconds(robots: int, sites: int) -> float:
    scenario, began = patrol_scenario(robots, sites), time.process_time()
    run_scenario(scenario)
    return time.process_time() - began


def patrol_with_draws(robots: int, sites: int) -> tuple[float, list[float]]:
    """The run's time, and that of each draw with the bid before it."""
    bids, draws = defaultdict(float), []
    bid, draw = Chooser._declare_idle, Chooser._draw

    def timed_bid(chooser, *arguments, **options):
        began = time.process_time()
        bid(chooser, *arguments, **options)
        bids[chooser] = time.process_time() - began

    def timed_draw(chooser, *arguments):
        began, before = time.process_time(), chooser.draws
        draw(chooser, *arguments)
        if chooser.draws > before:
            draws.append(bids[chooser] + time.process_time() - began)

    with ExitStack() as stack:
        stack.enter_context(mock.patch.object(Chooser, "_declare_idle", timed_bid))
        stack.enter_context(mock.patch.object(Chooser, "_draw", timed_draw))
        return patrol_seconds(robots, sites), draws


def colony_traffic(robots: int) -> float:
    """Messages a second into each robot, once the fleet has settled.

    The colony and its store grow with the fleet, and the sources lie as far from its rim as ever.
    """
    share, end = robots / 12, SETTLING_SECONDS + RUNNING_SECONDS
    rim = 5 * share**0.5
    overrides = [f"robots.count={robots}", f"idle.radius={rim}", f"domain.radius={rim + 25}"]
    harvest = {"gamma": robots, "nearest": rim + 5, "farthest": rim + 25}
    harvest |= {"capacity": 100 * share, "drain": 0.1 * share}
    harvest |= {"sources": round(6 * share**0.5)}
    overrides += [f"tasks.harvest.{key}={value}" for key, value in harvest.items()]
    # With a third of its store to spare, part of the fleet idles, which is the costly case.
    overrides += [f"tasks.harvest.initial={67 * share}", f"tasks.cargo.depot=[{rim + 15}, 0]"]
    run = Run(load_scenario("colony", [*overrides, f"duration={end}"]), 1, Plan(transport="memory"))
    world, receive, count = run.simulation.world, Robot.receive, 0

    def counted(*arguments):
        nonlocal count
        count += world.time >= SETTLING_SECONDS
        receive(*arguments)

    with mock.patch.object(Robot, "receive", counted):
        run.play()
    return count / robots / RUNNING_SECONDS


def measure_patrols() -> Iterator[Row]:
    small = fmean(patrol_with_draws(10, 50)[0] for _ in range(3))
    large, draws = patrol_with_draws(100, 500)
    name = f"patrol, 10 x 50 ({small:.2f} s) to 100 x 500 ({large:.0f} s): time"
    yield at_most(name, large / small, 150, "x")
    yield at_most("a draw at 100 x 500, mean", 1e3 * fmean(draws), 10, " ms")
    yield at_most("the same, 99th percentile", 1e3 * quantiles(draws, n=100)[-1], 10, " ms")
    yield at_most("the same, worst", 1e3 * max(draws), 10, " ms")


def measure_traffic() -> Iterator[Row]:
    small, large = colony_traffic(100), colony_traffic(1000)
    name = f"colony, 100 robots ({small:.0f}/s) to 1,000 ({large:.0f}/s): messages into a robot"
    yield at_most(name, large / small, 3, "x")


def measure() -> Iterator[Row]:
    configure_logs("error")
    yield from measure_patrols()
    yield from measure_traffic()
