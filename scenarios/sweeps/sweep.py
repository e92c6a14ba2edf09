"""Many runs at once: seeds, by policies, by the values of any keys."""

import math
import re
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing
from itertools import product
from pathlib import Path
from typing import TypeAlias

import msgspec

from ...broker.errors import InputError
from ..files.loading import dump_scenario, load_scenario
from ..runs.result import Result
from ..runs.runner import MAX_SEED, run_scenario
from ..schema import Scenario
from .cluster import map_on_dask
from .release import this_release
from .store import Case, Plan, Run, SweepStore
from .workers import count_cores, map_on_cores

MAX_RUNS = 100_000
MAX_CASES = 200
MAX_WORKERS = 256

Job: TypeAlias = tuple[Scenario, int]

_SEEDS = re.compile(r"([0-9]{1,30})(?:\s*[-–]\s*([0-9]{1,30}))?")
_TOKEN = re.compile(r""""(?:\\.|[^"\\])*"|'[^']*'|.""", re.DOTALL)


def parse_seeds(text: str) -> list[int]:
    """The seeds of "1-100,200", each once, in the order given."""
    seeds: dict[int, None] = {}
    for part in text.split(","):
        if not (match := _SEEDS.fullmatch(part.strip())):
            raise InputError(
                f"--seeds: {part[:40]!r} is not a seed or a range; write, say, 1-100,200"
            )
        first, last = int(match[1]), int(match[2] or match[1])
        if first > last:
            raise InputError(f"--seeds: {part!r} runs backwards; write {last}-{first}")
        if last > MAX_SEED:
            raise InputError(f"--seeds: {last} is over the largest seed, {MAX_SEED}")
        seeds.update(dict.fromkeys(range(first, min(last, first + MAX_RUNS) + 1)))
        if len(seeds) > MAX_RUNS:
            raise InputError(f"--seeds: over the limit of {MAX_RUNS} seeds; split the sweep")
    return list(seeds)


def plan_sweep(
    source: str | Path,
    seeds: Sequence[int],
    *,
    policies: Sequence[str] = (),
    overrides: Sequence[str] = (),
    vary: Sequence[str] = (),
    faults: Sequence[str] = (),
    plugins: Sequence[str] = (),
) -> tuple[Plan, list[Scenario]]:
    """The plan, and a scenario for each of its cases. A bad case stops it before any run."""
    axes: dict[str, list[str]] = {"game.policy": list(dict.fromkeys(policies))} if policies else {}
    for spec in vary:
        key, values = _parse_axis(spec)
        if key in axes:
            raise InputError(f"--vary: {key} is varied twice; give all its values in one place")
        axes[key] = values
    count = math.prod(map(len, axes.values()))
    if count > MAX_CASES or count * len(seeds) > MAX_RUNS:
        raise InputError(
            f"{count} cases of {len(seeds)} seeds are over the limit of {MAX_CASES} cases "
            f"and {MAX_RUNS} runs; split the sweep"
        )
    cases: list[Case] = []
    scenarios: list[Scenario] = []
    for values in product(*axes.values()):
        varied = dict(zip(axes, values, strict=True))
        settings = [*overrides, *(f"{key}={value}" for key, value in varied.items())]
        scenarios.append(
            scenario := load_scenario(source, settings, faults=faults, plugins=plugins)
        )
        varied.pop("game.policy", None)
        cases.append(Case(scenario.game.policy, varied, dump_scenario(scenario)))
    return Plan(scenario=scenarios[0].name, seeds=list(seeds), cases=cases), scenarios


def _parse_axis(spec: str) -> tuple[str, list[str]]:
    """Split KEY=V1,V2 at the commas that are outside brackets and quotes."""
    key, _, listed = spec.partition("=")
    values, depth = [""], 0
    for token in _TOKEN.findall(listed):
        depth += (token in "[{") - (token in "]}")
        if token == "," and depth == 0:
            values.append("")
        else:
            values[-1] += token
    values = [value.strip() for value in values]
    if not key.strip() or not all(values):
        raise InputError(f"--vary {spec[:80]!r}: write KEY=V1,V2, as in robots.count=6,12")
    return key.strip(), list(dict.fromkeys(values))


def run_all(
    jobs: Iterable[Job], *, workers: int | None = None, dask: str | None = None
) -> Generator[tuple[int, Result | str], None, None]:
    """Run each (scenario, seed), and yield its index with its result, or with why it failed.

    `workers` defaults to all cores. `dask` is a scheduler's address, or "local". Closing the
    generator stops the workers, so use it under `contextlib.closing`.
    """
    check_workers(workers, dask)
    if dask is None:
        return map_on_cores(_run, jobs, workers or count_cores())
    return map_on_dask(_run, jobs, dask, workers or count_cores())


def run_missing(
    store: SweepStore, scenarios: Sequence[Scenario], *, workers: int | None, dask: str | None
) -> Generator[Run, None, None]:
    """Do the runs that the store lacks, and yield each once it is stored."""
    if not (missing := store.missing()):
        return
    jobs = ((scenarios[case], seed) for case, seed in missing)
    with closing(run_all(jobs, workers=workers, dask=dask)) as outcomes:
        for index, outcome in outcomes:
            case, seed = missing[index]
            if isinstance(outcome, str):
                run = Run(case=case, seed=seed, error=outcome, release=this_release())
            else:
                # Through JSON, so that a new run is just what a stored one reads back as.
                result = msgspec.json.decode(msgspec.json.encode(outcome))
                run = Run(case=case, seed=seed, result=result, release=this_release())
            store.add(run)
            yield run


def check_workers(workers: int | None, dask: str | None) -> None:
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"--workers {workers} is out of range; use 1 to {MAX_WORKERS}")
    if workers and dask not in (None, "local"):
        raise InputError("--workers cannot size a running Dask cluster; leave it out")


def _run(job: Job) -> Result:
    return run_scenario(*job)
