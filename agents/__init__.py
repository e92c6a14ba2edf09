"""The robot: the allocation game, the safety filter, and the agent that runs them."""

from ..broker.differential import DifferentialDrive
from .bodies.body import Body, Sensing
from .bodies.conformance import check_body
from .game.policy import Choice, Game, Policy
from .game.solvers.allocation import Allocation, allocate
from .motion.filter.safety import SafetyFilter
from .runtime.embedding import run_agent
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
