"""Runs the benchmarks and prints each as a Markdown table. Name some to run only those."""

import importlib
import os
import platform
import sys

from report import print_table

BENCHMARKS = (
    "allocation",
    "safety",
    "simulation",
    "first_release",
    "patrols",
    "growth",
    "jobs",
    "planning",
    "processes",
    "viewing",
    "page",
)


def main() -> None:
    chosen = sys.argv[1:] or BENCHMARKS
    if unknown := set(chosen) - set(BENCHMARKS):
        sys.exit(f"unknown benchmark {min(unknown)}; there are {', '.join(BENCHMARKS)}")
    # Ours runs on one core, so peers do too.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    print(f"Python {platform.python_version()}, {os.cpu_count()} cores, {platform.machine()}")
    for name in chosen:
        print(f"\n## {name}\n", flush=True)
        print_table(importlib.import_module(name).measure())


if __name__ == "__main__":
    main()
