"""The robot: the allocation game, the safety filter, and the agent that runs them."""

from .allocation import Allocation, allocate
from .behaviour import Behaviour, Move
from .body import Body, Sensing
from .conformance import check_body
from .differential import DifferentialDrive
from .embedding import run_agent
from .policy import Choice, Game, Policy
from .safety import SafetyFilter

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
