"""What became of each job of a run: a table and a figure, from its recording."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from ...broker.jobs.ledger import JOBS, Ledger
from ...broker.jobs.rules import Key, fingerprint, key_of
from ...broker.messages import Job, Message, Progress, Scene, State
from ...broker.store import Store
from ...broker.topics import Topics
from ...view.fleet.jobs import JobReader, JobStatus
from ...view.fleet.palette import IDLE
from ...view.recording import read_recording, recorded_topics
from ..files.spreadsheet import write_csv
from ..runs.output import JOB_RESULTS
from .page import Page
from .series import Series
from .style import ALARM, Chart, finish, new_figure, shorten, styled, time_axis

_MOST_NAMED = 30
_MOST_LISTED = 10


@dataclass
class JobTimes:
    """A job's last state, and the times at which the store heard of each step."""

    name: str
    released: float
    begun: float | None = None
    ended: float | None = None
    state: str = "waiting"
    robots: Sequence[str] = ()
    reason: str | None = None


class _LastView:
    """What `jobs list` would have shown at the last scene, after which a run clears the store."""

    def __init__(self, topics: Topics) -> None:
        self._topics, self._store, self._ledger = topics, Store(topics), Ledger(topics)
        self._states: dict[str, State] = {}
        self._since_scene: list[tuple[float, str, Message | None]] = []

    def receive(self, time: float, topic: str, message: Message | None) -> None:
        if isinstance(message, State):
            self._states[self._topics.split(topic)[1]] = message
        elif not isinstance(message, Scene):
            self._since_scene.append((time, topic, message))
        else:
            for heard_at, earlier_topic, earlier in self._since_scene:
                self._store.receive(earlier_topic, earlier, False, heard_at)
                self._ledger.receive(earlier_topic, earlier, False, heard_at)
            self._since_scene.clear()
            self._store.expire(time)

    def jobs(self) -> dict[str, JobStatus]:
        return JobReader(self._ledger, self._store, self._states, deserted=False).all()


def read_job_times(recording: Path, unreachable: Mapping[str, str]) -> list[JobTimes]:
    """`unreachable` says why walls keep robots from a job, as robots publish only a few such."""
    topics, jobs = recorded_topics(recording), dict[Key, JobTimes]()
    ledger, last_view = Ledger(topics), _LastView(topics)
    for time, topic, message in read_recording(recording):
        last_view.receive(time, topic, message)
        if isinstance(message, Job):
            name = unquote(topics.split(topic)[1])
            jobs.setdefault((name, fingerprint(message)), JobTimes(name, time))
        elif isinstance(message, Progress) and ledger.merge(message):
            job = jobs.setdefault(key_of(message), JobTimes(message.job, time))
            job.state, job.robots, job.reason = message.state, message.robots, message.reason
            job.ended = time if message.state in ("done", "failed") else None
            job.begun = time if job.begun is None and message.begun else job.begun
    statuses = last_view.jobs()
    for job in jobs.values():
        if job.ended is None:
            if status := statuses.get(job.name):
                job.state, job.robots = status["state"], status["robots"]
                job.reason = status.get("reason", job.reason)
            job.reason = job.reason or unreachable.get(job.name, "the run ended first")
    return list(jobs.values())


def write_job_times(path: Path, jobs: list[JobTimes]) -> None:
    header = ("job", "state", "robots", "released (s)", "begun (s)", "ended (s)", "reason")
    rows = (
        (
            job.name,
            job.state,
            " ".join(job.robots),
            *(None if t is None else round(t, 6) for t in (job.released, job.begun, job.ended)),
            job.reason,
        )
        for job in jobs
    )
    write_csv(path, header, rows)


def lead_with_jobs(page: Page, jobs: list[JobTimes]) -> None:
    """Say how many jobs were done, and list the first of those that were not."""
    unfinished = [job for job in jobs if job.ended is None]
    failed = [job for job in jobs if job.ended is not None and job.state != "done"]
    if not (undone := unfinished + failed):
        page.verdict(f"Jobs done: all {len(jobs)}.", good=True)
        return
    page.verdict(
        f"Jobs not done: {len(undone)} of {len(jobs)}. "
        f"Unfinished: {len(unfinished)}. Failed: {len(failed)}.",
        good=False,
    )
    rows = [[job.name, job.state, " ".join(job.robots), job.reason or ""] for job in undone]
    if len(rows) > _MOST_LISTED:
        rows[_MOST_LISTED:] = [[f"{JOB_RESULTS} lists the other {len(rows) - _MOST_LISTED}."]]
    page.table(["job", "state", "robots", "reason"], rows)


def draw_job_times(jobs: list[JobTimes], series: Series) -> Chart:
    end = float(series.times[-1])
    spans: dict[str, list[tuple[int, float, float]]] = {"waiting": [], "carried": [], "failed": []}
    for row, job in enumerate(jobs):
        ended = end if job.ended is None else job.ended
        begun = ended if job.begun is None else job.begun
        spans["waiting"].append((row, job.released, begun))
        spans["failed" if job.state == "failed" else "carried"].append((row, begun, ended))
    height = min(1.6 + 0.16 * len(jobs), 6.0)
    with styled():
        figure = new_figure(height)
        axes = figure.subplots()
        width = max(0.3, min(7.0, 45 * (height - 1.2) / len(jobs)))
        colours = {"waiting": IDLE, "carried": series.colours.get(JOBS, IDLE), "failed": ALARM}
        key = {
            name: axes.hlines(*zip(*lines, strict=True), colors=colours[name], linewidth=width)
            for name, lines in spans.items()
            if lines
        }
        axes.set_ylim(len(jobs), -1)
        axes.grid(False)
        if len(jobs) <= _MOST_NAMED:
            axes.set_yticks(range(len(jobs)), [shorten(job.name, 24) for job in jobs], fontsize=8)
        else:
            axes.set_ylabel("job, in order of release")
        caption = "A bar is a job's service time: it waits until its first action, and is carried."
        return finish(figure, "jobs", "Jobs", caption, {**key, **time_axis([axes], series)})
