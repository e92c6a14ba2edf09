"""Patrols by four robots, beside four that are evenly spaced on the shortest tour.

    python benchmarks/patrols.py [FILE.tsp ...] [--set KEY=VALUE ...]

The shortest tour is exact, from an integer program. A robot would drive it in 100 s, so on it each
site is emptied every 25 s, and the mean backlog is 0.25. With no file, the layouts are seeded.
"""

import argparse
import random
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy import optimize, sparse

from nashfleet.broker.logs import configure_logs
from nashfleet.scenarios import load_scenario, run_scenario
from report import Row, at_most, print_table

TOUR_BACKLOG = 0.25
SIZES = (30, 50, 75, 100)


def shortest_tour(points: Sequence[tuple[float, float]]) -> float:
    """Two edges at each point; each loop that falls short of all points is then cut out."""
    places, count = np.array(points), len(points)
    a, b = np.triu_indices(count, 1)
    lengths, edges = np.hypot(*(places[a] - places[b]).T), np.arange(len(a))
    ends = sparse.coo_array((np.ones(2 * len(a)), (np.r_[a, b], np.r_[edges, edges])))
    rules = [optimize.LinearConstraint(ends, 2, 2)]
    while True:
        used = optimize.milp(lengths, constraints=rules, integrality=1, bounds=(0, 1)).x > 0.5
        graph = sparse.coo_array((np.ones(count), (a[used], b[used])), (count, count))
        loops, loop_of = sparse.csgraph.connected_components(graph, directed=False)
        if loops == 1:
            return float(lengths[used].sum())
        for inside in (loop_of == loop for loop in range(loops)):
            rules.append(optimize.LinearConstraint(inside[a] & inside[b], 0, inside.sum() - 1))


def scatter(folder: str, sites: int, seed: int) -> Path:
    rng, path = random.Random(f"{sites}/{seed}"), Path(folder, f"random-{sites}.csv")
    rows = [f"{rng.uniform(0, 1000):.1f},{rng.uniform(0, 1000):.1f}" for _ in range(sites)]
    path.write_text("\n".join(["x,y", *rows]))
    return path


def patrol(sites: Path, speed: float) -> list[str]:
    return [
        f"monitoring.sites={sites}",
        f"robots.max_speed={speed}",
        f"monitoring.range={speed / 20}",
        *("monitoring.growth=0.02", "monitoring.drain=100"),
        *("dt=0.05", "game.round=0.1", "duration=300"),
    ]


def compare(sites: Path, overrides: Sequence[str] = ()) -> Row:
    tasks = load_scenario("monitoring", [f"monitoring.sites={sites}"]).tasks.values()
    speed = shortest_tour([(task["x"], task["y"]) for task in tasks]) / 100
    result = run_scenario(load_scenario("monitoring", [*patrol(sites, speed), *overrides]))
    backlog = result.metrics["backlog_mean"]
    name = f"{sites.stem}: backlog {backlog:.3f}, against the tour's"
    return at_most(name, backlog / TOUR_BACKLOG, 1.25, "x")


def measure(files: Sequence[Path] = (), overrides: Sequence[str] = ()) -> Iterator[Row]:
    configure_logs("error")
    with tempfile.TemporaryDirectory() as folder:
        for sites in files or [scatter(folder, size, seed=1) for size in SIZES]:
            yield compare(sites, overrides)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--set", action="append", default=[], dest="overrides")
    print_table(measure(**vars(parser.parse_args())))
