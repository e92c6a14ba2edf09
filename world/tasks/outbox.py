"""The retained messages that the world sends as an operator would."""

from ...broker.messages import Message
from ...broker.node import Post


class Outbox:
    """Each is sent once, and all are sent again after `repeat`. None clears a topic."""

    def __init__(self) -> None:
        self.said: dict[str, Message | None] = {}
        self._unsent: dict[str, None] = {}

    def put(self, topic: str, message: Message | None) -> None:
        self.said[topic], self._unsent[topic] = message, None

    def discard(self, topic: str) -> None:
        """Somebody else has cleared the topic."""
        if self.said.get(topic) is not None and topic not in self._unsent:
            del self.said[topic]

    def repeat(self) -> None:
        self._unsent = dict.fromkeys(self.said)

    def flush(self, posts: list[Post]) -> None:
        if self._unsent:
            posts += [(topic, self.said[topic], True) for topic in self._unsent]
            self._unsent = {}
