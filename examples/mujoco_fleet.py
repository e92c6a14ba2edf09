"""Eight two-wheeled robots of 20 kg in MuJoCo, each with its own agent, swap places on a circle.

    pip install mujoco
    nashfleet broker &
    python examples/mujoco_fleet.py mqtt://127.0.0.1:1883 0.5

The last argument is the robots' acceleration in m/s². Watch them with `nashfleet view`.
"""

import asyncio
import json
import math
import sys
from urllib.parse import urlsplit

import aiomqtt
import mujoco

from nashfleet.agents import Body, DifferentialDrive, Sensing, run_agent
from nashfleet.broker import Point

MASS, HULL, WHEEL, CIRCLE = 20.0, 0.2, 0.08, 4.0
MOTOR_LOOP = 0.01
STEERING = DifferentialDrive(lookahead=0.1, track=0.3, max_turn_rate=2.0)

ROBOT = """
<body name="r{n}" pos="{x} {y} {wheel}" euler="0 0 {heading}">
  <freejoint name="r{n}"/>
  <geom name="hull{n}" type="cylinder" size="{hull} 0.04" mass="{mass}"/>
  <geom class="caster" pos="0.17 0 -0.0498"/>
  <geom class="caster" pos="-0.17 0 -0.0498"/>
  <body pos="0 0.15 0"><joint name="left{n}"/><geom class="wheel"/></body>
  <body pos="0 -0.15 0"><joint name="right{n}"/><geom class="wheel"/></body>
</body>"""

SCENE = """
<mujoco>
  <compiler angle="radian"/>
  <option timestep="0.005" integrator="implicitfast"/>
  <default>
    <joint axis="0 1 0" armature="0.005"/>
    <velocity kv="8" forcerange="-{torque} {torque}"/>
    <default class="wheel"><geom size="{wheel}" mass="0.5" contype="2" conaffinity="0"/></default>
    <default class="caster">
      <geom size="0.03" mass="0.01" condim="1" priority="1" contype="2" conaffinity="0"/>
    </default>
  </default>
  <worldbody><geom type="plane" size="0 0 1" contype="0" conaffinity="2"/>{things}</worldbody>
  <actuator>{motors}</actuator>
</mujoco>"""


class Hall:
    """The physics. It follows the event loop's clock, and counts the contacts of hulls.

    `walls` are further geoms, in MuJoCo's XML.
    """

    def __init__(self, count: int, acceleration: float, walls: str = "") -> None:
        angles = [math.tau * n / count for n in range(count)]
        starts = [(CIRCLE * math.cos(angle), CIRCLE * math.sin(angle)) for angle in angles]
        sizes = {"wheel": WHEEL, "hull": HULL, "mass": MASS - 1}
        robots = [
            ROBOT.format(n=n, x=x, y=y, heading=angles[n] + math.pi + n, **sizes)
            for n, (x, y) in enumerate(starts)
        ]
        motors = [
            f'<velocity joint="{side}{n}"/>' for n in range(count) for side in ("left", "right")
        ]
        # Turning takes more torque than speeding up, so the motors have some in reserve.
        torque = 3 * acceleration * MASS / 2 * WHEEL
        things = walls + "".join(robots)
        scene = SCENE.format(things=things, motors="".join(motors), torque=torque, **sizes)
        self.model = mujoco.MjModel.from_xml_string(scene)
        self.data = mujoco.MjData(self.model)
        self.robots = [Wheeled(self, n, acceleration) for n in range(count)]
        self.goals = {f"place{n}": (-x, -y) for n, (x, y) in enumerate(starts)}
        for n, robot in enumerate(self.robots):
            robot.cannot = [name for name in self.goals if name != f"place{n}"]
        self.contacts = 0
        self._clock = asyncio.get_running_loop().time
        self._began_at = self._clock()

    def catch_up(self) -> float:
        """Simulate up to the present. Returns the seconds since the start."""
        now = self._clock() - self._began_at
        while self.data.time + MOTOR_LOOP <= now:
            for robot in self.robots:
                robot.run_motors()
            for _ in range(round(MOTOR_LOOP / self.model.opt.timestep)):
                mujoco.mj_step(self.model, self.data)
                # The floor is geom 0, and nothing else but hulls and walls can collide.
                self.contacts += int((self.data.contact.geom.min(axis=1) > 0).sum())
        return now

    def arrived(self) -> int:
        self.catch_up()
        pairs = zip(self.robots, self.goals.values(), strict=True)
        return sum(math.dist(robot.position(), goal) < 0.1 for robot, goal in pairs)


class Wheeled(Body):
    """It has no sensor for its neighbours, so it steers by the states that they publish."""

    max_speed = 1.0
    separation = 2 * (HULL + STEERING.lookahead)
    noise = 0.005

    def __init__(self, hall: Hall, number: int, acceleration: float) -> None:
        self.max_acceleration = self._acceleration = acceleration
        self._hall = hall
        self._joint = hall.data.joint(f"r{number}")
        self._motors = hall.data.ctrl[2 * number : 2 * number + 2]
        self._command = self._setpoint = (0.0, 0.0)
        self._expires = 0.0

    def heading(self) -> float:
        w, x, y, z = self._joint.qpos[3:].tolist()
        return math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))

    def position(self) -> Point:
        return STEERING.point(self._joint.qpos[:2].tolist(), self.heading())

    async def sense(self) -> Sensing:
        age, heading = self._hall.catch_up() - self._hall.data.time, self.heading()
        vx, vy, *_, turn = self._joint.qvel.tolist()
        velocity = STEERING.velocity(vx * math.cos(heading) + vy * math.sin(heading), turn, heading)
        return Sensing(self.position(), age=max(age, 0.0), velocity=velocity, heading=heading)

    async def drive(self, velocity: Point, seconds: float) -> None:
        self._expires = self._hall.catch_up() + seconds
        self._command = velocity

    def run_motors(self) -> None:
        """The motor controller: it ramps toward the command, or toward rest once that has ended."""
        command = self._command if self._hall.data.time < self._expires else (0.0, 0.0)
        heading, change = self.heading(), self._acceleration * MOTOR_LOOP
        self._setpoint = STEERING.ramp(self._setpoint, command, heading, change)
        left, right = STEERING.wheels(self._setpoint, heading)
        self._motors[:] = left / WHEEL, right / WHEEL


async def main(broker: str, acceleration: float) -> None:
    hall, url = Hall(8, acceleration), urlsplit(broker)
    async with aiomqtt.Client(url.hostname or "", url.port or 1883) as client:
        for name, (x, y) in hall.goals.items():
            task = json.dumps({"signal": 0, "gamma": 1, "params": {"x": x, "y": y}})
            await client.publish(f"nashfleet/v1/default/tasks/{name}", task, qos=1, retain=True)
    async with asyncio.TaskGroup() as group:
        agents = [
            group.create_task(run_agent(robot, broker, robot_id=f"r{n}"))
            for n, robot in enumerate(hall.robots)
        ]
        while hall.arrived() < len(agents):
            await asyncio.sleep(0.2)
        for agent in agents:
            agent.cancel()
    print(f"All arrived after {hall.data.time:.1f} s, with {hall.contacts} contacts between hulls.")


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1], float(sys.argv[2])))
