"""What the machine that an agent runs on gives to its core."""

from collections.abc import Callable, Iterator, MutableMapping
from dataclasses import dataclass

from ...broker.errors import BadMessageError
from ...broker.messages import Message
from ...broker.topics import Topics, encode


@dataclass(frozen=True)
class Host:
    """`storage` holds payloads by topic, and outlives the agent once `sync` has returned.

    `wall_clock` gives Unix time. With `require_floor`, the robot stands until it has a floor.
    """

    storage: MutableMapping[str, bytes] | None = None
    require_floor: bool = False
    wall_clock: Callable[[], float | None] = lambda: None
    sync: Callable[[], None] = lambda: None

    def keep(self, topic: str, message: Message | None) -> None:
        """Hold a retained message for the next start. None clears the topic, as in a broker."""
        if self.storage is None:
            return
        if message is None:
            self.storage.pop(topic, None)
        elif self.storage.get(topic) != (payload := encode(message)):
            self.storage[topic] = payload

    def kept(self, topics: Topics) -> Iterator[tuple[str, Message | None]]:
        for topic, payload in list(self.storage.items()) if self.storage is not None else ():
            try:
                yield topic, topics.decode(topic, payload)
            except BadMessageError:
                continue  # It is another fleet's, or a later release's.
