"""What a transport needs from a robot, a world or an observer. None of them does I/O."""

from typing import Protocol, TypeAlias, runtime_checkable

from .messages import Message

# A topic, its message (None clears the topic), and whether the broker retains it.
Post: TypeAlias = tuple[str, Message | None, bool]


class Node(Protocol):
    """A state machine that is fed messages. `now` is its own monotonic clock, in seconds."""

    @property
    def subscriptions(self) -> frozenset[str]:
        """The filters that it wants now; the same object until they change."""
        ...

    def connect(self, now: float) -> str | None:
        """A connection is being made. Returns the retained topic that its Will must clear."""
        ...

    def receive(self, topic: str, message: Message | None, retained: bool, now: float) -> None:
        """A checked message arrived; `retained` if it was stored before the subscription."""
        ...


@runtime_checkable
class HearsRefusals(Protocol):
    """A node that wants to know of the messages that failed their check."""

    def refuse(self, topic: str, cause: str) -> None: ...
