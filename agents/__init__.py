"""The robot: the allocation game, the safety filter, and the agent that runs them."""

from ..broker.differential import DifferentialDrive
from .bodies.body import Body, Sensing
from .bodies.conformance import check_body
from .bodies.embedding import run_agent
from .game.allocation import Allocation, allocate
from .game.policy import Choice, Game, Policy
from .motion.safety import SafetyFilter
from .work.behaviour import Behaviour, Move

__all__ = [
    "Allocation",
    "Behaviour",
    "Body",
    "Choice",
    "DifferentialDrive",
    "Game",
    "Move",
    "Policy",
    "SafetyFilter",
    "Sensing",
    "allocate",
    "check_body",
    "run_agent",
]
