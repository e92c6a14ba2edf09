"""A body that stays at the origin, and performs every action at once."""

from nashfleet.agents import Body, Sensing


class Stamp(Body):
    max_speed, separation, dt, latency = 1.0, 0.3, 0.01, 0.5

    async def sense(self) -> Sensing:
        return Sensing((0.0, 0.0), [])

    async def drive(self, velocity: tuple[float, float], seconds: float) -> None:
        pass
