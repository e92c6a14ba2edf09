"""The simulated world: physics, sensors and checks. It decides nothing for a robot."""

from .physics.body import SimulatedBody
from .tasks.dynamics import Dynamics

__all__ = ["Dynamics", "SimulatedBody"]
