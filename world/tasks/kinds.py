"""The kinds of task that a world knows."""

from collections.abc import Iterable

from .colony import Cargo, Energy
from .dynamics import Dynamics
from .monitoring import Site
from .swap import Swap
from .visit import Visit


def known_kinds(extras: Iterable[object] = ()) -> dict[str, type[Dynamics]]:
    """The built-in kinds, then each Dynamics class in `extras`; the last wins."""
    classes = [
        item for item in (Energy, Cargo, Site, Swap, Visit, *extras) if isinstance(item, type)
    ]
    return {c.kind: c for c in classes if issubclass(c, Dynamics) and "kind" in vars(c)}
