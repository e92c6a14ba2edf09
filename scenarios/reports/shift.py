"""How a fleet spent a shift: its jobs, its robots' time, and where they waited.

It is drawn from a history, which a real fleet's viewer keeps, or which a recording is turned into.
"""

import math
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from ...broker.errors import InputError
from ...view.fleet.model import FleetModel
from ...view.fleet.onlooker import Onlooker
from ...view.fleet.palette import natural_order
from ...view.fleet.timeline import Timeline
from ...view.history.collector import Collector
from ...view.history.file import HistoryFile, read_history
from ...view.history.records import History, JobRecord
from ...view.recording import is_recording, read_recording, recorded_topics
from ..files.disk import writing
from ..files.spreadsheet import write_csv
from .page import Page
from .shift_figures import ACTIVITIES, draw_robot_time, draw_throughput, draw_waits

JOBS_FILE = "job-history.csv"
_OURS = ("report.html", JOBS_FILE, "figures")
_FIGURES = ("throughput", "robot-time", "waits")
_LOOK_SECONDS = 0.05
_MOST_LISTED = 20


def history_of_recording(recording: Path) -> History:
    fleet = Onlooker(recorded_topics(recording))
    model, collector, moment = FleetModel(fleet, Timeline()), Collector(fleet, simulated=True), 0.0
    collector.look(moment, listening=True)
    looked = moment
    for heard, topic, message in read_recording(recording):
        if heard > moment >= looked + _LOOK_SECONDS:
            model.tick(moment, moment - looked)
            collector.look(looked := moment, listening=True)
        moment = heard
        model.receive(topic, message, False)
        collector.hear(topic, message, False, moment)
    collector.look(moment, listening=True)
    with closing(HistoryFile(None, fleet.topics.fleet, math.inf)) as file:
        file.write(collector.take())
        return file.read()


def write_shift_report(source: Path, directory: Path, overwrite: bool) -> Path:
    """`source` is a history or a recording. Returns the report's path."""
    if (directory / "summary.json").exists():
        raise InputError(
            f"{directory} holds a run, which has its own report; choose another folder"
        )
    if not overwrite and (found := [name for name in _OURS if (directory / name).exists()]):
        raise InputError(
            f"{directory / found[0]} exists; choose another folder, or add --overwrite"
        )
    simulated = is_recording(source)
    history = history_of_recording(source) if simulated else read_history(source)
    if not history.watches:
        raise InputError(f"{source} holds nothing yet: its viewer has not reached the broker")
    show_time = _world_time if simulated else _local_time
    start, end = history.watches[0][0], history.watches[-1][1]
    remark = " Older records were dropped to keep the file's size." if history.trimmed else ""
    page = Page(
        f"Fleet {history.fleet}",
        f"From {show_time(start)} to {show_time(end)}, of which "
        f"{_duration(_watched_seconds(history))} were watched.{remark}",
    )
    _lead_with_jobs(page, history.jobs)
    add_shift(page, history, simulated)
    with writing(directory):
        directory.mkdir(parents=True, exist_ok=True)
        for name in _FIGURES:
            (directory / "figures" / f"{name}.png").unlink(missing_ok=True)
        _write_jobs(directory / JOBS_FILE, history.jobs, simulated)
        return page.write(directory)


def add_shift(page: Page, history: History, simulated: bool) -> None:
    """The sections that a real fleet's report and a run's have in common."""
    if history.jobs:
        _add_job_times(page, history, simulated)
    if history.robot_seconds:
        robots = sorted(history.robot_seconds.items(), key=lambda item: natural_order(item[0]))
        page.chart(draw_robot_time(dict(robots)))
        rows = [[name, *(_duration(own.get(a, 0)) for a in ACTIVITIES)] for name, own in robots]
        page.table(["robot", *ACTIVITIES], rows, numbers=True)
    if history.wait_seconds:
        page.chart(draw_waits(history))


def _lead_with_jobs(page: Page, jobs: list[JobRecord]) -> None:
    counts = Counter(job.state for job in jobs)
    tally = ", ".join(f"{count} {state}" for state, count in sorted(counts.items()))
    page.verdict(f"Jobs: {tally or 'none'}.", good=counts["done"] == len(jobs))
    if failed := [job for job in reversed(jobs) if job.state == "failed"]:
        rows = [[job.name, job.robots, job.reason or ""] for job in failed[:_MOST_LISTED]]
        if (more := len(failed) - len(rows)) > 0:
            rows.append([f"{JOBS_FILE} lists the other {more}."])
        page.table(["failed job", "robots", "reason"], rows)


def _add_job_times(page: Page, history: History, simulated: bool) -> None:
    done = [job for job in history.jobs if job.state == "done"]
    ends = [job.ended for job in done if job.ended is not None]
    ends = [end for end in ends if any(start <= end <= until for start, until in history.watches)]
    page.heading(
        "Jobs an hour, and their times",
        "The rate counts the jobs that were done while the fleet was watched. A job waits from "
        "when it is sent until its first action, and its service time runs on until it is done.",
    )
    tiles = {"jobs done": str(len(done))}
    if hours := _watched_seconds(history) / 3600:
        tiles["jobs an hour"] = f"{len(ends) / hours:.1f}"
    page.tiles(tiles)
    rows = [
        _spread(title, done, of) for title, of in (("waiting", _waiting), ("service", _service))
    ]
    page.table(["time", "jobs", "mean", "median", "95th percentile", "longest"], rows, numbers=True)
    if ends and hours:
        page.chart(draw_throughput(ends, history.watches, simulated))


def _spread(
    title: str, jobs: list[JobRecord], of: Callable[[JobRecord], float | None]
) -> list[str]:
    spans = np.array([span for span in map(of, jobs) if span is not None], float)
    figures = [spans.mean(), *np.percentile(spans, [50, 95, 100])] if spans.size else []
    return [title, str(spans.size), *([_duration(float(one)) for one in figures] or [""] * 4)]


def _write_jobs(path: Path, jobs: list[JobRecord], simulated: bool) -> None:
    def moment(time: float | None) -> object:
        if time is None or simulated:
            return time and round(time, 3)
        return datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds")

    times = [f"{name} (s)" if simulated else name for name in ("sent", "started", "ended")]
    header = ("job", "state", "robots", "stops", *times, "waiting (s)", "service (s)")
    rows = (
        (
            *(job.name, job.state, job.robots, job.stops),
            *map(moment, (job.sent, job.started, job.ended)),
            *(_waiting(job), _service(job), job.reason, job.reported_by),
        )
        for job in jobs
    )
    write_csv(path, (*header, "reason", "reported by"), rows)


def _waiting(job: JobRecord) -> float | None:
    return _between(job.sent, job.started)


def _service(job: JobRecord) -> float | None:
    return _between(job.sent, job.ended)


def _between(first: float | None, last: float | None) -> float | None:
    """None also if the two were read from clocks that disagree."""
    return None if first is None or last is None or last < first else round(last - first, 3)


def _watched_seconds(history: History) -> float:
    return sum(until - start for start, until in history.watches)


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def _world_time(time: float) -> str:
    return f"{time:g} s"


def _local_time(time: float) -> str:
    return f"{datetime.fromtimestamp(time).astimezone():%Y-%m-%d %H:%M:%S %Z}"
