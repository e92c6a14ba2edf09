"""Missions of the SPACE simulator (inmo-jang/space-simulator), beside its own allocators.

    python benchmarks/missions.py instances.json [--set KEY=VALUE ...]

The file is a list of missions. Each has `robots` as [x, y], `tasks` as [x, y, amount], and
`mission_seconds` by allocator. A robot within 10 + amount/3 of its task does one unit a second.
SPACE's robots avoid no collisions and take 5 s to reach top speed; ours avoid them and take none.
"""

import argparse
import json
import math
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import fmean

from nashfleet.broker.logs import configure_logs
from nashfleet.scenarios import load_scenario, run_scenario
from report import Row, at_most, print_table

SETTING = """
duration = 20000
dt = 0.5
[domain]
shape = "box"
low = [-10, -10]
high = [1410, 1010]
[idle]
radius = 2000
[game]
round = 2
lease = 30
[robots]
max_speed = 0.25
"""


def mission_seconds(mission: dict, overrides: Sequence[str]) -> float:
    lines = [SETTING, f"count = {len(mission['robots'])}", f"start = {mission['robots']}"]
    for number, (x, y, amount) in enumerate(mission["tasks"]):
        lines += [f"[tasks.t{number:03}]", 'kind = "visit"', "gamma = 1", f"x = {x}", f"y = {y}"]
        lines += [f"work = {amount}", f"reach = {10 + amount / 3}"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mission.toml")
        path.write_text("\n".join(lines))
        result = run_scenario(load_scenario(path, overrides))
    return (
        result.sim_seconds if result.metrics["visits_done"] == len(mission["tasks"]) else math.inf
    )


def measure(file: Path, overrides: Sequence[str] = ()) -> Iterator[Row]:
    configure_logs("error")
    missions, times = json.loads(file.read_text()), []
    for number, mission in enumerate(missions, 1):
        times.append(mission_seconds(mission, overrides))
        peers = ", ".join(f"{name} {time} s" for name, time in mission["mission_seconds"].items())
        yield Row(f"mission {number}", f"{times[-1]:.0f} s ({peers})")
    cbba = fmean(mission["mission_seconds"]["cbba"] for mission in missions)
    yield at_most(f"mean of {fmean(times):.0f} s, against CBBA's", fmean(times) / cbba, 1, "x")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--set", action="append", default=[], dest="overrides")
    print_table(measure(**vars(parser.parse_args())))
