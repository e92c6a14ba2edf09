"""What a check may read."""

from typing import Protocol

from ...broker.messages import Config, State
from ...broker.store import Store
from ..physics.engine import Physics
from ..physics.faults import BodyFaults
from ..tasks.active import ActiveTasks
from ..tasks.shipments import Shipments
from .invariants import Invariants


class Truth(Protocol):
    """The world's true state, and where to report."""

    config: Config
    time: float
    live: bool
    states: dict[str, State]
    physics: Physics
    tasks: ActiveTasks
    shipments: Shipments
    store: Store
    body_faults: BodyFaults
    invariants: Invariants
