"""The scene in Foxglove's standard schemas, whose names and fields these structs mirror."""

import math
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any

import numpy as np
from msgspec import Struct

from ...broker.floors.plan import Floor
from ...broker.geometry import Box, Disc, Domain, Point
from ...broker.messages import Config, Figure, Mark, Scene
from ..fleet.palette import IDLE
from .floor_image import WALL, thinned

FRAME = "arena"
_LINE_LOOP = _UINT8 = 1
_DEAD = "#4A4F57"


class Time(Struct):
    sec: int
    nsec: int


class Vector3(Struct, frozen=True):
    x: float = 0
    y: float = 0
    z: float = 0


class Quaternion(Struct, frozen=True):
    x: float = 0
    y: float = 0
    z: float = 0
    w: float = 1


class Pose(Struct, frozen=True):
    position: Vector3 = Vector3()
    orientation: Quaternion = Quaternion()


class Color(Struct):
    r: float
    g: float
    b: float
    a: float


class CubePrimitive(Struct):
    pose: Pose
    size: Vector3
    color: Color


class CylinderPrimitive(CubePrimitive):
    bottom_scale: float = 1
    top_scale: float = 1


class LinePrimitive(Struct):
    points: list[Vector3]
    color: Color
    type: int = _LINE_LOOP
    pose: Pose = Pose()
    thickness: float = 2
    scale_invariant: bool = True
    colors: tuple[Color, ...] = ()
    indices: tuple[int, ...] = ()


class SceneEntity(Struct):
    id: str
    timestamp: Time
    lifetime: Time
    frame_id: str = FRAME
    frame_locked: bool = False
    cubes: list[CubePrimitive] = []
    cylinders: list[CylinderPrimitive] = []
    lines: list[LinePrimitive] = []
    metadata: tuple[dict[str, Any], ...] = ()
    arrows: tuple[dict[str, Any], ...] = ()
    spheres: tuple[dict[str, Any], ...] = ()
    triangles: tuple[dict[str, Any], ...] = ()
    texts: tuple[dict[str, Any], ...] = ()
    models: tuple[dict[str, Any], ...] = ()


class SceneUpdate(Struct):
    entities: list[SceneEntity]
    deletions: tuple[dict[str, Any], ...] = ()


class FrameTransform(Struct):
    timestamp: Time
    parent_frame_id: str = "world"
    child_frame_id: str = FRAME
    translation: Vector3 = Vector3()
    rotation: Quaternion = Quaternion()


class Vector2(Struct):
    x: float
    y: float


class PackedElementField(Struct):
    name: str
    offset: int
    type: int = _UINT8


class Grid(Struct):
    timestamp: Time
    frame_id: str
    pose: Pose
    column_count: int
    cell_size: Vector2
    row_stride: int
    cell_stride: int
    fields: list[PackedElementField]
    data: bytes


def walls(floor: Floor, time: float) -> Grid:
    cells, size = thinned(floor, 1024)
    paint = np.array([[0, 0, 0, 0], [*bytes.fromhex(WALL[1:]), 255]], np.uint8)
    turn = Quaternion(z=math.sin(floor.yaw / 2), w=math.cos(floor.yaw / 2))
    fields = [PackedElementField(n, at) for at, n in enumerate(("red", "green", "blue", "alpha"))]
    return Grid(
        timestamp=_time(time),
        frame_id=FRAME,
        pose=Pose(Vector3(*floor.origin), turn),
        column_count=cells.shape[1],
        cell_size=Vector2(size, size),
        row_stride=4 * cells.shape[1],
        cell_stride=4,
        fields=fields,
        data=paint[cells.view(np.uint8)].tobytes(),
    )


def frame() -> FrameTransform:
    """The frame of every entity, without which a 3D panel has nothing to follow."""
    return FrameTransform(_time(0.0))


def robots(scene: Scene, config: Config, colours: Mapping[str, str]) -> SceneUpdate:
    """All bodies as one entity, so that any one update is a whole picture after a seek."""
    width = config.motion.separation
    size, load = Vector3(width, width, width / 2), Vector3(width / 2, width / 2, width / 2)
    discs = [
        CylinderPrimitive(_pose(body.position, width / 4), size, _paint(body, colours))
        for body in scene.bodies
    ]
    loads = [
        CubePrimitive(_pose(body.position, 0.75 * width), load, _paint(body, colours))
        for body in scene.bodies
        if body.carrying
    ]
    entity = SceneEntity("robots", _time(scene.time), Time(0, 0), cubes=loads, cylinders=discs)
    return SceneUpdate([entity])


def places(scene: Scene, config: Config, colours: Mapping[str, str]) -> SceneUpdate:
    """The domain's edge, the idle place and the marks, whose height shows their level."""
    regions = [region for region in (config.motion.domain, config.idle) if region is not None]
    edges = [LinePrimitive(_outline(region), _colour(IDLE)) for region in regions]
    posts = [_post(mark, config.motion.separation, colours) for mark in scene.marks]
    entity = SceneEntity("places", _time(scene.time), Time(0, 0), cylinders=posts, lines=edges)
    return SceneUpdate([entity])


def _post(mark: Mark, least: float, colours: Mapping[str, str]) -> CylinderPrimitive:
    width = max(2 * mark.radius, least)
    height = round(width * (0.01 + (mark.level or 0.0) / 4), 4)
    colour = _colour(colours.get(mark.task, IDLE), 0.35)
    return CylinderPrimitive(
        _pose(mark.position, height / 2), Vector3(width, width, height), colour
    )


@lru_cache(maxsize=4)
def _outline(region: Domain) -> list[Vector3]:
    match region:
        case Box((left, bottom), (right, top)):
            corners = [(left, bottom), (right, bottom), (right, top), (left, top)]
        case Disc(radius, (x, y)):
            angles = [step * math.tau / 48 for step in range(48)]
            corners = [(x + radius * math.cos(a), y + radius * math.sin(a)) for a in angles]
    return [_pose(corner, 0).position for corner in corners]


def _paint(body: Figure, colours: Mapping[str, str]) -> Color:
    return _colour(colours.get(body.task or "", IDLE) if body.alive else _DEAD)


@cache
def _colour(code: str, opacity: float = 1) -> Color:
    red, green, blue = (round(byte / 255, 3) for byte in bytes.fromhex(code[1:]))
    return Color(red, green, blue, opacity)


def _pose(point: Point, height: float) -> Pose:
    # Millimetres are enough to look at, and long fractions do not compress.
    return Pose(Vector3(round(point[0], 3), round(point[1], 3), height))


def _time(seconds: float) -> Time:
    return Time(*divmod(round(seconds * 1e9), 10**9))
