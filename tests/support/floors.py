"""Scenarios on small floors, drawn as text."""

import random
from math import dist

import numpy as np
from msgspec.structs import replace

from nashfleet.broker.floors.plan import Floor
from nashfleet.scenarios import load_scenario
from nashfleet.scenarios.runs.runner import Plan, Run

DEAD_END = """
    ...@@@@@@@
    ..........
    ...@@@@@@@
"""
T_JUNCTION = """
    .@@@@@@
    .@@@@@@
    .......
    .@@@@@@
    .@@@@@@
"""
ONE_DOOR = """
    .....@.....
    .....@.....
    ...........
    .....@.....
    .....@.....
"""
TWO_DOORS = """
    ....@....
    .........
    ....@....
    ....@....
    ....@....
    .........
    ....@....
"""


def floor_from(picture, resolution=1.0, origin=(0.0, 0.0), yaw=0.0):
    walls = np.array([[cell == "@" for cell in row] for row in picture.split()])
    return Floor(walls[::-1], resolution, origin, yaw)


def cluttered(rng, side=40, boxes=12):
    """Boxes and specks, at any scale and angle."""
    walls = np.zeros((side, side), bool)
    for _ in range(boxes):
        x, y, w, h = rng.randrange(side), rng.randrange(side), rng.randint(1, 8), rng.randint(1, 8)
        walls[y : y + h, x : x + w] = True
        walls[rng.randrange(side), rng.randrange(side)] = True
    origin = rng.uniform(-5, 5), rng.uniform(-5, 5)
    return Floor(walls, rng.choice([0.1, 0.2, 0.35]), origin, rng.choice([0, rng.uniform(-3, 3)]))


def true_clearance(floor, point):
    """By trying every wall pixel, and the ring of pixels round the map."""
    x, y = floor.to_pixels(point)
    rows, columns = np.nonzero(np.pad(floor.walls, 1, constant_values=True))
    dx, dy = (np.maximum(np.abs(at - 0.5 - v) - 0.5, 0) for at, v in ((columns, x), (rows, y)))
    return float(np.hypot(dx, dy).min()) * floor.resolution if floor.is_on_map(point) else 0.0


def write_grid(path, picture):
    rows = picture.split()
    path.write_text(
        f"type octile\nheight {len(rows)}\nwidth {len(rows[0])}\nmap\n{chr(10).join(rows)}\n"
    )
    return path


def on_floor(folder, picture, starts, text="", overrides=(), faults=()):
    path = folder / "floor.toml"
    path.write_text(
        f'floor.map = "{write_grid(folder / "floor.map", picture).name}"\n'
        f"robots = {{count = {len(starts)}, start = {[list(at) for at in starts]}}}\n{text}"
    )
    return load_scenario(path, overrides, faults=faults)


def posts(goals):
    """TOML that sends the nth robot to the nth goal, and keeps it there."""
    tasks = "".join(
        f'tasks.p{n} = {{kind = "visit", gamma = 1, x = {x}, y = {y}}}\n'
        for n, (x, y) in enumerate(goals)
    )
    types = ", ".join(
        f"t{n} = {{count = 1, cannot = {[f'p{m}' for m in range(len(goals)) if m != n]}}}"
        for n in range(len(goals))
    )
    return tasks, f"robots.types={{{types}}}"


def send_each(folder, picture, starts, goals, overrides=(), faults=()):
    tasks, types = posts(goals)
    return on_floor(folder, picture, starts, tasks, [types, *overrides], faults)


def scatter(picture, robots, seed):
    """Random free cells to start on, and to go to."""
    rows, rng = picture.split(), random.Random(seed)
    cells = [
        (c + 0.5, len(rows) - r - 0.5)
        for r, row in enumerate(rows)
        for c, cell in enumerate(row)
        if cell == "."
    ]
    return rng.sample(cells, robots), rng.sample(cells, robots)


def play_until_all_there(scenario, goals, seed=1, tolerance=0.1):
    """When all stood at their goals at once, or None; and the result."""
    run = Run(scenario, seed, Plan(transport="memory"))
    simulation, arrived = run.simulation, []

    def look(time):
        bodies = simulation.world.physics.bodies.values()
        if all(
            dist(body.position, goal) <= tolerance
            for body, goal in zip(bodies, goals, strict=False)
        ):
            arrived.append(time)
            simulation.scenario = replace(scenario, duration=time)

    simulation.on_progress = look
    result = run.play()
    return (arrived[0] if arrived else None), result
