"""Three robots, and four jobs that each need two of them."""

import random
from collections import Counter
from itertools import pairwise

from nashfleet.scenarios import load_scenario


def four_team_jobs(seed, faults=()):
    """Odd seeds release all at once, and even ones over a few seconds. Stations are shared."""
    rng, rows = random.Random(seed), []
    stations = [(round(rng.uniform(-8, 8), 2), round(rng.uniform(-6, 7), 2)) for _ in range(4)]
    for n in range(4):
        (a, b), (c, d) = rng.sample(stations, 2)
        at = 0 if seed % 2 else round(rng.uniform(0, 5), 1)
        rows.append(f'{{name="j{n}", at={at}, from_x={a}, from_y={b}, to_x={c}, to_y={d}, team=2}}')
    overrides = ["robots.count=3", "duration=300", f"jobs.rows=[{', '.join(rows)}]"]
    return load_scenario("delivery", overrides, faults=faults)


def changes_of_mind(run):
    """The most times that one robot left one job without finishing it."""
    results = run.world.shipments.ledger.entries.values()
    left = Counter(
        {(robot, one.progress.job): -1 for one in results for robot in one.progress.robots}
    )
    for robot in run.world.physics.bodies:
        tasks = [record.task for _, name, record in run.records if name == robot]
        for before, after in pairwise([*tasks, None]):
            left[robot, before] += before is not None and before != after
    return max(left.values())
