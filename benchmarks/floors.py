"""Fleets on other people's floor plans, which are not included.

    python benchmarks/floors.py kiva FOLDER [--robots 50 --jobs 1] [--set ...] [--fault ...]
    python benchmarks/floors.py rooms room-32-32-4.map [--seeds 1-100]
    python benchmarks/floors.py buildings [--seeds 1-200] [--set ...]
    python benchmarks/floors.py patrol MAP.yaml [--places cumberland.graph]

`kiva` is the warehouse of Ma, Li, Kumar and Koenig (2017). The folder holds warehouse.map,
starts.csv, jobs-1.csv and jobs-2.csv. PIBT's times are those of its authors' program, pibt2, on the
same files. Its robots move in lockstep on four-connected cells; ours move at any angle, which
shortens a trip by about 11%.

`rooms` sends 40 robots from random cells to their own, and waits until all are there at once.
`buildings` needs no file. It makes floors of rooms, doors and blind lanes, with jobs to do.
`patrol` has four robots watch 40 places: those of a patrolling_sim graph, or else random ones.
"""

import argparse
import csv
import math
import random
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import median

from nashfleet.broker.logs import configure_logs
from nashfleet.scenarios import Result, load_scenario, run_scenario
from nashfleet.scenarios.checks.floor import out_of_reach
from nashfleet.scenarios.files.maps import read_map
from nashfleet.scenarios.runs.runner import Plan, Run
from nashfleet.scenarios.schema import Scenario
from nashfleet.scenarios.sweeps.sweep import parse_seeds
from report import Row, at_least, print_table

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.floors import busy_building, play_until_all_there, scatter, send_each

PIBT_SECONDS = {(20, 1): 65.9, (30, 1): 29.3, (50, 1): 24.0, (50, 2): 35.6}
ROOM_ROBOTS, PATROL_PLACES = 40, 40


def load(text: str, overrides: Sequence[str], faults: Sequence[str]) -> Scenario:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "floor.toml")).write_text(text)
        return load_scenario(path, overrides, faults=faults)


def verdict(result: Result) -> str:
    broken = sorted({violation.check for violation in result.violations})
    return f"checks broken: {', '.join(broken) or 'none'}"


def kiva(options: argparse.Namespace) -> Iterator[Row]:
    folder = options.path.absolute()
    with (folder / "starts.csv").open() as file:
        starts = [[float(row["x"]), float(row["y"])] for row in csv.DictReader(file)]
    for (robots, jobs), pibt in PIBT_SECONDS.items():
        if options.robots not in (None, robots) or options.jobs not in (None, jobs):
            continue
        text = f"""
            duration = 2000
            floor.map = '{folder / "warehouse.map"}'
            jobs.file = '{folder / f"jobs-{jobs}.csv"}'
            robots = {{count = {robots}, separation = 0.5, start = {starts[:robots]}}}
        """
        scenario, began = load(text, options.overrides, options.faults), time.process_time()
        result = run_scenario(scenario)
        pace, metrics = result.sim_seconds / (time.process_time() - began), result.metrics
        service = metrics["service_mean"]
        yield Row(
            f"{robots} robots, jobs-{jobs}.csv",
            f"{service:.1f} s, {service / pibt:.2f}x PIBT's; {metrics['jobs_done']} done, "
            f"{metrics['jobs_failed']} failed; {verdict(result)}; {pace:.1f}x real time",
            f"{pibt} s",
        )


def rooms(options: argparse.Namespace) -> Iterator[Row]:
    picture, times = options.path.read_text().partition("\nmap")[2], []
    for seed in (seeds := parse_seeds(options.seeds)):
        starts, goals = scatter(picture, ROOM_ROBOTS, seed)
        with tempfile.TemporaryDirectory() as folder:
            overrides = ["duration=600", *options.overrides]
            scenario = send_each(Path(folder), picture, starts, goals, overrides, options.faults)
        seconds, result = play_until_all_there(scenario, goals, seed)
        if seconds is None or result.violations:
            yield Row(f"seed {seed}", f"all there after {seconds} s; {verdict(result)}")
        else:
            times.append(seconds)
    yield at_least("Runs in which all arrive", 100 * len(times) / len(seeds), 98, "%")
    if times:
        yield Row("Their median and longest time", f"{median(times):.0f} s; {max(times):.0f} s")


def buildings(options: argparse.Namespace) -> Iterator[Row]:
    finished = 0
    for seed in (seeds := parse_seeds(options.seeds)):
        with tempfile.TemporaryDirectory() as folder:
            scenario = busy_building(Path(folder), seed, options.overrides, options.faults)
        result, jobs = run_scenario(scenario), len(scenario.jobs.rows)
        if (done := result.metrics["jobs_done"]) < jobs or result.violations:
            yield Row(f"seed {seed}", f"{done} of {jobs} jobs done; {verdict(result)}")
        else:
            finished += 1
    yield at_least("Floors on which every job is done", finished, len(seeds), "")


def patrol(options: argparse.Namespace) -> Iterator[Row]:
    floor, rng, places = read_map(options.path), random.Random(1), []
    if options.places:
        # After a head of six numbers: id, x, y, and three words for each of so many neighbours.
        words = options.places.read_text().split()[6:]
        while words:
            places.append(floor.to_metres(float(words[1]), float(words[2])))
            del words[: 4 + 3 * int(words[3])]
    while len(places) < PATROL_PLACES and not options.places:
        place = floor.to_metres(rng.uniform(0, floor.width), rng.uniform(0, floor.height))
        places += [] if floor.is_wall(place) else [place]
    sites = ", ".join(f"{{x = {x}, y = {y}}}" for x, y in places)
    text = f"""
        duration = 400
        floor.map = '{options.path.absolute()}'
        robots.count = 4
        monitoring = {{sites = [{sites}], gamma = 1, growth = 0.005, drain = 5, range = 0.5}}
    """
    scenario = load(text, options.overrides, options.faults)
    lost = {place.position for place in out_of_reach(scenario)}
    unseen, run = set(places) - lost, Run(scenario, 1, Plan(transport="memory"))
    bodies, last = run.simulation.world.physics.bodies, [0.0]

    def look(now: float) -> None:
        seen = {p for p in unseen for b in bodies.values() if math.dist(b.position, p) <= 0.5}
        unseen.difference_update(seen)
        last[0] = now if seen else last[0]

    run.simulation.on_progress = look
    result, reachable = run.play(), len(places) - len(lost)
    yield Row(
        f"{floor.width} x {floor.height} pixels, {reachable} of {len(places)} places in reach",
        f"{reachable - len(unseen)} visited, the last at {last[0]:.0f} s; {verdict(result)}",
        f"{reachable}",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    kinds = {kind.__name__: kind for kind in (kiva, rooms, buildings, patrol)}
    parser.add_argument("what", choices=kinds)
    parser.add_argument("path", type=Path, nargs="?")
    parser.add_argument("--robots", type=int)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--seeds", default="1-100")
    parser.add_argument("--places", type=Path)
    parser.add_argument("--set", action="append", default=[], dest="overrides")
    parser.add_argument("--fault", action="append", default=[], dest="faults")
    arguments = parser.parse_args()
    configure_logs("error")
    print_table(kinds[arguments.what](arguments))
