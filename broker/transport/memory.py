"""A broker in memory, with MQTT's retained messages, Wills and wildcards.

It carries any payload unchanged, so a simulation passes frozen messages and skips JSON. A false
payload, such as None or b"", clears a retained topic.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Generic, TypeVar

from ..topics import in_fetch_order, matches

Payload = TypeVar("Payload")
_MAX_CACHED_ROUTES = 20_000


def literal_start(topic_filter: str) -> str:
    """The text before any wildcard, which rules most topics out cheaply."""
    return topic_filter.partition("+")[0].partition("#")[0].rstrip("/")


def _candidates(topic_filter: str, topics: Iterable[str]) -> list[str]:
    """A quick first cut: the topics that hold the text before and after the filter's wildcards."""
    start = literal_start(topic_filter)
    end = "" if topic_filter.endswith("#") else topic_filter.rpartition("+")[2]
    return [topic for topic in topics if end in topic and start in topic]


class Session(Generic[Payload]):
    """One client's connection. `deliver` gets a topic, its payload and the retained flag."""

    def __init__(
        self,
        broker: "MemoryBroker[Payload]",
        deliver: Callable[[str, Payload, bool], None],
        will: tuple[str, Payload, bool] | None,
    ) -> None:
        self.deliver = deliver
        self.filters: frozenset[str] = frozenset()
        self._broker = broker
        self._will = will

    def follow(self, filters: frozenset[str]) -> None:
        """Subscribe and unsubscribe so that exactly `filters` are in force."""
        before, self.filters = self.filters, filters
        for topic_filter in before - filters:
            self._broker.unsubscribe(self, topic_filter)
        for topic_filter in in_fetch_order(filters - before):
            self._broker.subscribe(self, topic_filter)

    def close(self) -> None:
        """Disconnect cleanly, with no Will."""
        self._will = None
        self.follow(frozenset())

    def drop(self) -> None:
        """Lose the connection, as a killed process does."""
        will = self._will
        self.close()
        if will is not None:
            self._broker.publish(*will)


class MemoryBroker(Generic[Payload]):
    """Delivers at once, in the publisher's call, and in an order that repeats."""

    def __init__(self) -> None:
        self.retained: dict[str, Payload] = {}
        self._filters = _Level[Payload]()
        self._routes: dict[str, list[Callable[[str, Payload, bool], None]]] = {}

    def connect(
        self,
        deliver: Callable[[str, Payload, bool], None],
        will: tuple[str, Payload, bool] | None = None,
    ) -> Session[Payload]:
        return Session(self, deliver, will)

    def publish(self, topic: str, payload: Payload, retain: bool = False) -> None:
        if retain:
            if payload:
                self.retained[topic] = payload
            else:
                self.retained.pop(topic, None)
        route = self._routes.get(topic)
        if route is None:
            route = self._find_route(topic)
        for deliver in route:
            deliver(topic, payload, False)

    def subscribe(self, session: Session[Payload], topic_filter: str) -> None:
        self._filters.reach(topic_filter).sessions[session] = None
        self._forget_routes(topic_filter)
        for topic in _candidates(topic_filter, self.retained):
            if matches(topic_filter, topic):
                session.deliver(topic, self.retained[topic], True)

    def unsubscribe(self, session: Session[Payload], topic_filter: str) -> None:
        del self._filters.reach(topic_filter).sessions[session]
        self._forget_routes(topic_filter)

    def _forget_routes(self, topic_filter: str) -> None:
        for topic in _candidates(topic_filter, self._routes):
            del self._routes[topic]

    def _find_route(self, topic: str) -> list[Callable[[str, Payload, bool], None]]:
        if len(self._routes) >= _MAX_CACHED_ROUTES:
            self._routes.clear()
        sessions = self._filters.find(topic.split("/"), wild=not topic.startswith("$"))
        route = self._routes[topic] = [session.deliver for session in dict.fromkeys(sessions)]
        return route


class _Level(Generic[Payload]):
    """A tree of filters, so that routing a topic does not try every subscription."""

    def __init__(self) -> None:
        self.sessions: dict[Session[Payload], None] = {}
        self._children: dict[str, _Level[Payload]] = {}

    def reach(self, topic_filter: str) -> "_Level[Payload]":
        level = self
        for name in topic_filter.split("/"):
            if name not in level._children:
                level._children[name] = _Level()
            level = level._children[name]
        return level

    def find(self, levels: list[str], wild: bool = True) -> Iterator[Session[Payload]]:
        if wild and "#" in self._children:
            yield from self._children["#"].sessions
        if not levels:
            yield from self.sessions
            return
        for name in (levels[0], "+") if wild else (levels[0],):
            if name in self._children:
                yield from self._children[name].find(levels[1:])
