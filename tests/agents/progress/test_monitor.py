"""The progress monitor, on positions given by hand."""

import pytest

from nashfleet.agents.progress.monitor import CHECK_SECONDS, JAMMED, NO_NEARER, ProgressMonitor
from nashfleet.agents.progress.reason import Reason
from nashfleet.broker.causes import Cause
from nashfleet.broker.messages import Motion, Sense

GO, STOP = (1.0, 0.0), (0.0, 0.0)


def watch(seconds, x=lambda t: 0, remaining=None, reason=None, commands=(STOP,), turn_rate=0):
    """The last verdict on a robot at `x`, whose goal is at 1000."""
    monitor, stall = ProgressMonitor(Motion(), 1.0, 0.5), None
    for tick in range(round(seconds / CHECK_SECONDS) + 1):
        t = tick * CHECK_SECONDS
        for command in commands:
            monitor.record(command)
        sense = Sense(
            epoch=0, tick=tick, time=t, type="t", position=(x(t), 0), heading=turn_rate * t
        )
        stall = monitor.check(sense, remaining(t) if remaining else 1000 - x(t), reason)
    return stall


@pytest.mark.parametrize("x", [lambda t: 0, lambda t: -t, lambda t: t % 1])
def test_standing_retreating_and_jostling_are_stalls(x):
    stall = watch(60, x)
    assert (stall.reason, stall.seconds) == (NO_NEARER, pytest.approx(60, abs=1))


def test_a_longer_route_is_no_setback_and_a_shorter_one_no_progress():
    assert watch(60, lambda t: t / 2, lambda t: (500 if t > 10 else 100) - t / 2) is None
    assert watch(60, remaining=lambda t: 100 - t).seconds == 60


@pytest.mark.parametrize("cause", Cause)
def test_only_a_fault_counts_towards_giving_up(cause):
    stall = watch(300, reason=Reason(cause, "why"))
    if cause in (Cause.BLOCKED, Cause.NO_SENSING, Cause.STOPPED):
        assert (stall.reason.detail, stall.seconds >= 300) == ("why", True)
    else:
        assert stall is None


@pytest.mark.parametrize(
    ("body", "jammed"),
    [
        ({"commands": [GO] * 5}, True),
        ({"commands": [GO] * 5, "reason": Reason(Cause.WAITING, "it makes way")}, True),
        ({"commands": [GO, GO, GO, STOP, GO]}, False),
        ({"commands": [GO, (-1.0, 0.0)]}, False),
        ({"commands": [GO] * 5, "turn_rate": 0.2}, False),
        ({"commands": [GO] * 5, "x": lambda t: t / 10}, False),
    ],
)
def test_a_body_is_jammed_only_if_it_was_really_told_to_move_and_did_not(body, jammed):
    stall = watch(15, **body)
    assert (stall is not None and stall.reason == JAMMED) == jammed
