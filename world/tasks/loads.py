"""What each body truly carries for jobs."""

from ...broker.messages import Load
from ..physics.body import SimulatedBody


class Loads:
    """`carried` names the job of each body's load; "" is a load that somebody put there.

    A body senses such a load always, and a job's load only if loads `are_sensed`. `answered` has,
    for each robot, the token of the last load that the operator said was gone.
    """

    def __init__(self) -> None:
        self.carried: dict[SimulatedBody, str] = {}
        self.answered: dict[str, str] = {}
        self.are_sensed = False
        self._picking: set[SimulatedBody] = set()

    def senses(self, body: SimulatedBody) -> bool:
        return body in self.carried and (self.are_sensed or not self.carried[body])

    def may_carry(self, body: SimulatedBody, said: Load | None = None) -> bool:
        """A robot that was stopped at a pick cannot know, until the operator has told it."""
        doubts = said is not None and said.token != self.answered.get(body.id)
        return doubts or body in self.carried or body in self._picking

    def begin(self, body: SimulatedBody, action: str) -> None:
        if action.startswith("pick"):
            self._picking.add(body)

    def complete(self, body: SimulatedBody, action: str, job: str) -> bool:
        """Returns whether it picked onto the load of another job."""
        if action.startswith("drop"):
            self.unload(body)
        elif action.startswith("pick"):
            before, self.carried[body] = self.carried.get(body, job), job
            return before != job
        return False

    def unload(self, body: SimulatedBody) -> None:
        self.carried.pop(body, None)
        self._picking.discard(body)
