"""The plainest task: a place whose signal never changes, such as a post to guard."""

from typing import Any

from msgspec import Struct

from ...broker.messages import Fraction, Mark, Real
from .dynamics import Dynamics


class Visit(Dynamics):
    kind = "visit"

    class Table(Struct, forbid_unknown_fields=True):
        x: Real
        y: Real
        signal: Fraction = 0.0

    Params = Table

    def start(self) -> None:
        self.signal = self.params.signal

    def published(self) -> dict[str, Any]:
        return {"x": self.params.x, "y": self.params.y}

    def marks(self) -> list[Mark]:
        return [Mark("site", (self.params.x, self.params.y), 0.0, 1 - self.signal, self.name)]
