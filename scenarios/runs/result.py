"""What a run reports."""

from typing import Literal

from msgspec import Struct

from ...world.checks.invariants import Violation
from ...world.checks.recovery import FaultOutcome


class Result(Struct, frozen=True, kw_only=True):
    """`min_separation` is null if there never were two bodies.

    `deadlines_met` is the share of sensings that their robot answered before the next tick.
    """

    v: Literal[1] = 1
    scenario: str
    seed: int
    policy: str
    transport: str
    sim_seconds: float
    wall_seconds: float
    min_separation: float | None
    deadlines_met: float | None = None
    faults: list[FaultOutcome]
    violations: list[Violation]
    digest: str
    metrics: dict[str, float | int | None]
