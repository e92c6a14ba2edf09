"""A fleet with no world and no configuration, whose robots say what a test makes them say."""

import asyncio
import itertools
from contextlib import asynccontextmanager

from nashfleet.broker.messages import Record
from nashfleet.broker.topics import RECORD, STATE, Topics
from nashfleet.broker.transport.connection import Connection


class Puppets:
    """Change `states` and `tasks` at will: they are published again ten times a second."""

    subscriptions = frozenset()

    def __init__(self, states, tasks, will):
        self.states, self.tasks, self.will = states, tasks, will
        self.topics = Topics()

    def connect(self, now):
        return self.will and self.topics.of(RECORD, self.will, "1")

    def receive(self, topic, message, retained, now):
        raise AssertionError("puppets subscribe to nothing")

    def posts(self, seq):
        posts = [(self.topics.task(name), task, True) for name, task in self.tasks.items()]
        for robot, state in self.states.items():
            record = Record(incarnation=1, seq=seq, task=state.task)
            posts.append((self.topics.of(RECORD, robot, "1"), record, True))
            posts.append((self.topics.of(STATE, robot, "0_0"), state, False))
        return posts

    def leave(self, robot):
        del self.states[robot]
        self.connection.send([(self.topics.of(RECORD, robot, "1"), None, True)])


@asynccontextmanager
async def puppets(endpoint, states, tasks, will=None):
    """`will` is the robot whose record the connection's Will clears."""
    fleet = Puppets(states, tasks, will)

    async def repeat():
        for seq in itertools.count(1):
            fleet.connection.send(fleet.posts(seq))
            await asyncio.sleep(0.1)

    async with Connection(endpoint, fleet.topics, fleet, name="puppets") as fleet.connection:
        repeating = asyncio.create_task(repeat())
        try:
            yield fleet
        finally:
            repeating.cancel()


async def frame_when(http, url, condition, **query):
    """The first frame of the page's server that has a picture and meets `condition`."""
    async with asyncio.timeout(30):
        while True:
            async with http.get(f"{url}frame", params=query) as answer:
                frame = await answer.json()
            if frame["picture"] and condition(frame):
                return frame
            await asyncio.sleep(0.02)


async def press(http, url, token=None, **order):
    """Send an order as the page does, and return the status and text of the answer."""
    headers = {"Origin": url[:-1]} | ({"Authorization": f"Bearer {token}"} if token else {})
    async with http.post(f"{url}order", json=order, headers=headers) as answer:
        return answer.status, await answer.text()
