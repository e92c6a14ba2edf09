"""The simulated world: physics, sensors and checks. It decides nothing for a robot."""

from .body import SimulatedBody
from .dynamics import Dynamics

__all__ = ["Dynamics", "SimulatedBody"]
