"""The world's true state, as pictures show it."""

from ..broker.jobs.ledger import JOBS
from ..broker.messages import Figure, Mark, Scene
from .checks.truth import Truth
from .physics.body import SimulatedBody


def scene_of(world: Truth) -> Scene:
    tasks = [entry.dynamics for entry in world.tasks.entries.values()]
    marks = [mark for task in tasks for mark in task.marks()]
    marks += [Mark("obstacle", one.centre, one.radius) for one in world.body_faults.obstacles]
    signals = {name: entry.signal for name, entry in world.tasks.entries.items()}
    gauges = {name: value for task in tasks for name, value in task.gauges().items()}
    if (shipments := world.shipments).in_use:
        marks, gauges = marks + shipments.marks(), gauges | shipments.gauges()
        signals.setdefault(JOBS, float(not shipments.ledger.waiting))
    bodies = [_figure(world, body) for body in world.physics.bodies.values()]
    return Scene(time=world.time, bodies=bodies, marks=marks, signals=signals, gauges=gauges)


def _figure(world: Truth, body: SimulatedBody) -> Figure:
    task, shipments = body.task, world.shipments
    on_a_job = task and task not in world.tasks.entries and shipments.ledger.key_for(task)
    return Figure(
        body.id,
        body.position,
        JOBS if on_a_job else task,
        carrying=body.load is not None or body in shipments.loads.carried,
        alive=body.command is not None or body.id in world.store.robots or not world.time,
        job=task if on_a_job else None,
        radius=body.separation / 2,
        heading=round(body.heading, 3),
    )
