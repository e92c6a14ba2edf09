"""What became of each job of a run: a table and a figure, from its recording."""

from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from ...broker.ledger import JOBS, Key, Ledger, fingerprint, key_of
from ...broker.messages import Job, Progress
from ...view.fleet.palette import IDLE
from ...view.recording import read_recording, recorded_topics
from ..files.spreadsheet import write_csv
from .series import Series
from .style import ALARM, Chart, finish, new_figure, shorten, styled, time_axis

_MOST_NAMED = 30


@dataclass
class JobTimes:
    """The times at which the store heard of each step."""

    name: str
    released: float
    begun: float | None = None
    ended: float | None = None
    word: Progress | None = None


def read_job_times(recording: Path) -> list[JobTimes]:
    topics, jobs = recorded_topics(recording), dict[Key, JobTimes]()
    ledger = Ledger(topics)
    for time, topic, message in read_recording(recording):
        if isinstance(message, Job):
            name = unquote(topics.split(topic)[1])
            jobs.setdefault((name, fingerprint(message)), JobTimes(name, time))
        elif isinstance(message, Progress) and ledger.merge(message):
            job = jobs.setdefault(key_of(message), JobTimes(message.job, time))
            job.word, job.ended = message, time if message.state in ("done", "failed") else None
            job.begun = time if job.begun is None and message.begun else job.begun
    return list(jobs.values())


def write_job_times(path: Path, jobs: list[JobTimes]) -> None:
    header = ("job", "state", "robots", "released (s)", "begun (s)", "ended (s)", "reason")
    rows = (
        (
            job.name,
            job.word.state if job.word else "waiting",
            " ".join(job.word.robots) if job.word else None,
            *(None if t is None else round(t, 6) for t in (job.released, job.begun, job.ended)),
            job.word and job.word.reason,
        )
        for job in jobs
    )
    write_csv(path, header, rows)


def draw_job_times(jobs: list[JobTimes], series: Series) -> Chart:
    end = float(series.times[-1])
    spans: dict[str, list[tuple[int, float, float]]] = {"waiting": [], "carried": [], "failed": []}
    for row, job in enumerate(jobs):
        ended = end if job.ended is None else job.ended
        begun = ended if job.begun is None else job.begun
        spans["waiting"].append((row, job.released, begun))
        failed = job.word is not None and job.word.state == "failed"
        spans["failed" if failed else "carried"].append((row, begun, ended))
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
