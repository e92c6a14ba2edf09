"""The kinds of task and the policies that one robot knows."""

from collections.abc import Iterable
from dataclasses import dataclass

from .game import policies
from .game.policy import Policy
from .work import kinds
from .work.behaviour import Behaviour


@dataclass(frozen=True)
class Registry:
    behaviours: dict[str, type[Behaviour]]
    policies: dict[str, type[Policy]]

    @classmethod
    def with_extras(cls, extras: Iterable[object] = ()) -> "Registry":
        """The built-in ones, then each Behaviour and Policy class in `extras`; the last wins."""
        found = [*vars(kinds).values(), *vars(policies).values(), *extras]
        classes = [item for item in found if isinstance(item, type)]
        return cls(
            {c.kind: c for c in classes if issubclass(c, Behaviour) and "kind" in vars(c)},
            {c.name: c for c in classes if issubclass(c, Policy) and "name" in vars(c)},
        )
