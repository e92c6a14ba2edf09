"""An agent on your own robot. Replace the arithmetic with calls to your motors and odometry.

    nashfleet broker &
    python examples/own_robot.py mqtt://127.0.0.1:1883 &
    mosquitto_pub -r -t nashfleet/v1/default/tasks/dock \
        -m '{"signal": 0, "gamma": 1, "params": {"x": 1, "y": 0.5}}'

Numbers after the URL are its x, y and heading at the start.
"""

import asyncio
import math
import sys
import time

from nashfleet.agents import Body, DifferentialDrive, Sensing, run_agent
from nashfleet.broker import Point


class Rover(Body):
    max_speed = 0.5
    separation = 0.6
    steering = DifferentialDrive(lookahead=0.1, track=0.3)

    def __init__(self, x: float = 0.0, y: float = 0.0, heading: float = 0.0) -> None:
        """Where its axle starts. With `nashfleet agent`, give `--body-option x=2` and so on."""
        self.axle, self.heading = (float(x), float(y)), float(heading)
        self.velocity, self.stop_at, self.clock = (0.0, 0.0), 0.0, time.monotonic()

    async def sense(self) -> Sensing:
        self.roll()
        return Sensing(self.steering.point(self.axle, self.heading))

    async def drive(self, velocity: Point, seconds: float) -> None:
        self.roll()
        self.velocity, self.stop_at = velocity, time.monotonic() + seconds

    def roll(self) -> None:
        """Stands in for the motor controller, which also stops when a command runs out."""
        while self.clock < time.monotonic():
            self.clock += 0.002
            if self.clock < self.stop_at:
                forward, turn = self.steering.twist(self.velocity, self.heading)
                (x, y), step = self.axle, forward * 0.002
                self.axle = x + step * math.cos(self.heading), y + step * math.sin(self.heading)
                self.heading += turn * 0.002


if __name__ == "__main__":
    asyncio.run(run_agent(Rover(*map(float, sys.argv[2:])), sys.argv[1]))
