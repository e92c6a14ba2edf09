"""Scenarios on small floors, drawn as text."""

import random
from itertools import product
from math import dist

import numpy as np
from msgspec.structs import replace

from nashfleet.broker.floors.plan import Floor
from nashfleet.scenarios import load_scenario
from nashfleet.scenarios.runs.runner import Plan, Run

WHEELED = ["robots.max_acceleration=0.8", "robots.max_turn_rate=1.5", "own_bodies.sensor=false"]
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


def posts(goals, robots=0):
    """TOML that sends the nth robot to the nth goal, and keeps it there. Further ones idle."""
    tasks = "".join(
        f'tasks.p{n} = {{kind = "visit", gamma = 1, x = {x}, y = {y}}}\n'
        for n, (x, y) in enumerate(goals)
    )
    types = ", ".join(
        f"t{n} = {{count = 1, cannot = {[f'p{m}' for m in range(len(goals)) if m != n]}}}"
        for n in range(max(len(goals), robots))
    )
    return tasks, f"robots.types={{{types}}}"


def send_each(folder, picture, starts, goals, overrides=(), faults=()):
    tasks, types = posts(goals, len(starts))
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


def building(rng):
    """A picture of rooms, joined by doors and lanes one cell wide, some with a blind lane.

    Also the free cells of the rooms, and the far ends of the blind lanes.
    """
    columns, rows, pitch = rng.randint(2, 3), rng.randint(1, 2), 9
    free, ends, rooms = set(), [], {}
    for place in product(range(columns), range(rows)):
        left, bottom = (pitch * axis + 4 for axis in place)
        rooms[place] = left, bottom, left + rng.randint(3, 8), bottom + rng.randint(3, 8)
        free |= set(product(range(left, rooms[place][2]), range(bottom, rooms[place][3])))
    inside = sorted(free)
    for (column, row), (left, bottom, _, _) in rooms.items():
        x, y = left + rng.randrange(3), bottom + rng.randrange(3)
        if column + 1 < columns and (row == 0 or rng.random() < 0.5):
            free |= {(along, y) for along in range(left, left + pitch)}
        if row + 1 < rows:
            free |= {(x, along) for along in range(bottom, bottom + pitch)}
        for outer, (dx, dy), (x, y) in (
            (column == 0, (-1, 0), (left, bottom + rng.randrange(3))),
            (row == 0, (0, -1), (left + rng.randrange(3), bottom)),
        ):
            if outer and rng.random() < 0.6:
                lane = [(x + n * dx, y + n * dy) for n in range(1, rng.randint(2, 4) + 1)]
                free, ends = free | {*lane}, [*ends, lane[-1]]
    picture = " ".join(
        "".join("." if (x, y) in free else "@" for x in range(pitch * columns + 4))
        for y in reversed(range(pitch * rows + 4))
    )
    return picture, *([(x + 0.5, y + 0.5) for x, y in cells] for cells in (inside, ends))


def busy_building(folder, seed, overrides=(), faults=()):
    """Four to eight robots, and twice as many jobs between a few stations."""
    rng = random.Random(seed)
    picture, inside, ends = building(rng)
    starts, stations = rng.sample(inside, rng.randint(4, 8)), ends + rng.sample(inside, 3)
    rows = ", ".join(
        f'{{name = "j{n}", from_x = {a[0]}, from_y = {a[1]}, to_x = {b[0]}, to_y = {b[1]}}}'
        for n, (a, b) in enumerate(rng.sample(stations, 2) for _ in range(2 * len(starts)))
    )
    text = f"duration = 1500\njobs.seconds = {rng.choice([1, 3, 10])}\njobs.rows = [{rows}]\n"
    return on_floor(folder, picture, starts, text, overrides, faults)
