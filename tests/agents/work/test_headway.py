import pytest

from nashfleet.agents.motion.driver import Driver
from nashfleet.agents.work.headway import Headway
from nashfleet.broker.messages import Motion, RobotType


@pytest.mark.parametrize(("speed", "stalled"), [(0.5, False), (0.0, True)])
def test_a_detour_excuses_only_a_robot_that_moves(speed, stalled):
    driver = Driver(Motion(), RobotType(), True, 0.0, dict)
    driver.detouring = driver.in_traffic = True
    headway = Headway(Motion(), 1.0, driver)
    for time in range(300):
        headway.look((speed * time, 0.0), (-5.0, 0.0), (speed, 0.0), time)
    assert (headway.stalled_for > 120) == stalled
