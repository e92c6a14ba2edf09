"""The colours of tasks, shared by the page, the recorded scene and the reports."""

import re
from collections.abc import Iterable
from itertools import cycle

# Okabe and Ito's set, which readers with any common form of colour blindness can tell apart.
_TASKS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442")
IDLE = "#B4BAC2"


def task_colours(names: Iterable[str]) -> dict[str, str]:
    """A colour for each name, in natural order ("site 2" before "site 10").

    It depends on the set of names alone. Colours repeat after the seventh.
    """
    return dict(zip(sorted(set(names), key=natural_order), cycle(_TASKS)))


def natural_order(name: str) -> tuple[str, str]:
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name), name
