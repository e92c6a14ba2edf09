"""One robot's stages at a stop, from positions given by hand."""

from nashfleet.agents.motion.driver import Driver
from nashfleet.agents.work.jobs.stops import COMMITTED, StopSequence
from nashfleet.broker.messages import Job, Motion, RobotType, Sense, Stop


def test_a_robot_that_was_edged_off_its_stop_acts_only_once_it_rests_there_again():
    job, driver = Job(stops=(Stop(0, 0, "pick"),)), Driver(Motion(), RobotType(), True, 0.0, dict)
    stops = StopSequence(("j", 1), job, "me", ("me",), "token", COMMITTED, begun=True)
    acts, at_the_stop = [], []
    for tick, x in enumerate([0.15, 0.05, -0.05, -0.15, -0.05, -0.05, -0.05]):
        sense = Sense(epoch=0, tick=tick, time=tick / 10, type="t", position=(x, 0))
        stops.advance(sense, {}, driver, 1.0)
        acts.append(stops.order is not None)
        at_the_stop.append(stops.step.remaining == 0)
    assert at_the_stop == [False] * 5 + [True] * 2
    assert acts == [False] * 6 + [True]
