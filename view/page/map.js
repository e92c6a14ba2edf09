// The map: keeps the robots gliding between pictures, and answers the pointer.

import { Camera } from "./camera.js";
import { prepare } from "./canvas.js";
import {
  drawAim, drawAxes, drawGround, drawLabels, drawMark, drawReaches, drawReservation, drawRobot, drawTrail, drawWait,
  drawWalls,
} from "./shapes.js";

const TRAIL_POINTS = 60;
const TRAIL_POINTS_IN_ALL = 6000;
const TRAIL_SHARE = 0.16;
const JUMP_SHARE = 0.3;
const PICK_PIXELS = 24;
const LABEL_PIXELS = 60;
const MOST_NAMES = 150;
// More robots than this jump from picture to picture, since gliding would slow the page down.
const MOST_GLIDING = 50;
const RETRY_MS = 1000;

const distance = ([ax, ay], [bx, by]) => Math.hypot(ax - bx, ay - by);

export class FleetMap {
  selected = "";
  /** While set, a click gives it the place in metres, and selects nobody. */
  onPoint = null;
  #camera = new Camera();
  #robots = new Map();
  #picture = null;
  #walls = { id: null, image: null };
  #arrived = 0;
  #interval = 1;
  #queued = false;
  #places = [];

  constructor(canvas, select) {
    this.canvas = canvas;
    let dragged = 0;
    canvas.addEventListener("pointerdown", () => (dragged = 0));
    canvas.addEventListener("pointermove", (event) => {
      if (!event.buttons) return;
      dragged += Math.hypot(event.movementX, event.movementY);
      this.#camera.drag(event.movementX, event.movementY);
      this.#redraw();
    });
    canvas.addEventListener("click", (event) => {
      if (dragged >= 5) return;
      const pixel = [event.offsetX, event.offsetY];
      if (!this.onPoint) select(this.#nearest(pixel));
      else if (this.#camera.ready) this.onPoint(this.#camera.metres(pixel));
    });
    canvas.addEventListener("dblclick", () => this.#magnify(0, [0, 0]));
    canvas.addEventListener("wheel", (event) => {
      // Where the page scrolls, the plain wheel belongs to it.
      if (!event.ctrlKey && document.documentElement.scrollHeight > innerHeight) return;
      event.preventDefault();
      this.#magnify(Math.exp(-event.deltaY / 400), [event.offsetX, event.offsetY]);
    }, { passive: false });
    new ResizeObserver(() => this.#redraw()).observe(canvas);
  }

  /** Take the next picture; false if there is nothing to draw. */
  show(picture, palette) {
    const before = this.#picture?.now.time;
    if (picture.now.time < before) this.#robots.clear();
    if (picture.now.time !== before) this.#advance(picture);
    this.#picture = picture;
    this.palette = palette;
    if (picture.floor && picture.floor.id !== this.#walls.id) this.#fetchWalls(picture.floor.id);
    const filled = this.#camera.fit(picture);
    this.#redraw();
    return filled;
  }

  /** Show the stops of a job that is being written, as pairs of a label and a point or null. */
  markPlaces(places) {
    this.#places = places.filter(([, point]) => point);
    this.#redraw();
  }

  /** About the selected robot, or else the middle. */
  zoom(factor) {
    const robot = this.#robots.get(this.selected);
    if (this.#camera.scale) this.#magnify(factor, robot ? this.#camera.pixel(robot.position) : this.#camera.middle);
  }

  #fetchWalls(id) {
    const [walls, image] = [(this.#walls = { id, image: null }), new Image()];
    image.addEventListener("load", () => {
      walls.image = image;
      this.#redraw();
    });
    image.addEventListener("error", () => setTimeout(() => (walls.id = null), RETRY_MS));
    image.src = `floor.png?${new URLSearchParams({ id })}`;
  }

  #advance(picture) {
    const [now, progress] = [performance.now(), this.#progress()];
    const placed = picture.robots.filter((robot) => robot.position);
    const kept = Math.min(TRAIL_POINTS, Math.ceil(TRAIL_POINTS_IN_ALL / placed.length));
    const jump = (JUMP_SHARE * this.canvas.clientWidth * this.#camera.zoom) / this.#camera.scale;
    this.#robots = new Map(placed.map((robot) => {
      const old = this.#robots.get(robot.id);
      if (!old || distance(old.position, robot.position) > jump) {
        return [robot.id, { ...robot, trail: [robot.position] }];
      }
      return [robot.id, { ...robot, trail: [place(old, progress), ...old.trail.slice(0, kept)] }];
    }));
    this.#interval = Math.min(now - this.#arrived, 300);
    this.#arrived = now;
  }

  #progress() {
    if (this.#robots.size > MOST_GLIDING) return 1;
    return Math.min((performance.now() - this.#arrived) / (this.#interval || 1), 1);
  }

  #nearest(pixel) {
    let [best, reach] = ["", Math.max(PICK_PIXELS, this.#picture?.radius * this.#camera.scale)];
    for (const robot of this.#robots.values()) {
      const gap = distance(this.#camera.pixel(place(robot, this.#progress())), pixel);
      if (gap < reach) [best, reach] = [robot.id, gap];
    }
    return best;
  }

  #magnify(factor, pixel) {
    if (this.#camera.scale) this.#camera.magnify(factor, pixel);
    this.#redraw();
  }

  #redraw() {
    if (this.#queued) return;
    this.#queued = true;
    requestAnimationFrame(() => {
      this.#queued = false;
      this.#draw();
      if (this.#progress() < 1) this.#redraw();
    });
  }

  #draw() {
    const surface = prepare(this.canvas);
    const [camera, picture, progress] = [this.#camera, this.#picture, this.#progress()];
    if (!camera.ready) return;
    const { pen, width, height, em } = surface;
    const frame = { x: 4.4 * em, y: 0.6 * em, width: width - 5.2 * em, height: height - 3.6 * em };
    camera.aim(frame);
    const sheet = { ...surface, camera, frame, palette: this.palette };
    pen.save();
    pen.beginPath();
    pen.rect(frame.x, frame.y, frame.width, frame.height);
    pen.clip();
    drawGround(sheet, picture);
    if (picture.floor && this.#walls.image) drawWalls(sheet, picture.floor, this.#walls.image);
    drawReaches(sheet, picture);
    const labels = picture.marks.map((mark) => drawMark(sheet, mark, picture.marks.length));

    // A robot is drawn to scale, unless it would be too small to see.
    const side = Math.min(frame.width, frame.height);
    const least = Math.max(2, Math.min(2.5 + side / 140, side / (7 * Math.sqrt(this.#robots.size))));
    const radius = Math.max(picture.radius * camera.scale, least);
    const robots = [...this.#robots.values()].map((robot) => (
      { ...robot, at: camera.pixel(place(robot, progress)), selected: robot.id === this.selected }));
    const chosen = robots.filter((robot) => robot.selected);
    for (const robot of chosen) drawAim(sheet, robot, picture.marks);
    for (const robot of robots) {
      if (robot.reservation) drawReservation(sheet, robot);
      else drawTrail(sheet, robot, radius, TRAIL_SHARE * side * camera.zoom);
    }
    const radiusOf = (robot) => (robot.radius ? Math.max(robot.radius * camera.scale, least) : radius);
    for (const robot of robots) drawRobot(sheet, robot, radiusOf(robot));
    const tags = chosen.map((robot) => ({ text: robot.id, at: robot.at, gap: radiusOf(robot) + 7, strong: true }));
    for (const robot of robots) {
      const awaited = robot.waits_for && robots.find(({ id }) => id === robot.waits_for);
      if (awaited) drawWait(sheet, robot.at, awaited.at, radiusOf(awaited));
    }
    for (const [text, position] of this.#places) {
      tags.push({ ...drawMark(sheet, { shape: "site", position, level: 1 }, 1), text, strong: true });
    }
    const inSight = robots.filter(({ at: [x, y] }) => x > 0 && y > 0 && x < width && y < height);
    const names = inSight.length > MOST_NAMES ? [] : inSight
      .filter((robot) => !robot.selected)
      .sort((a, b) => Boolean(b.dead) - Boolean(a.dead))
      .map((robot) => ({ text: robot.id, at: robot.at, gap: radiusOf(robot), name: true }));
    const roomy = labels.length <= (side * camera.zoom / LABEL_PIXELS) ** 2;
    const { idle } = picture;
    const rest = idle ? [{ text: "idle place", at: camera.pixel(idle.centre), gap: idle.radius * camera.scale }] : [];
    drawLabels(sheet, [...tags, ...names, ...(roomy ? [...labels, ...rest] : [])], [...(roomy ? labels : []), ...names]);
    pen.restore();
    drawAxes(sheet);
  }
}

/** Where a robot is shown: on its way from the head of its trail to its last known position. */
function place({ trail: [from], position }, progress) {
  return from.map((start, axis) => start + (position[axis] - start) * progress);
}
