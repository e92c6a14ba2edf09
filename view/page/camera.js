// From metres to pixels: fits the map to what is known, and follows the wheel and the drag.

const MARGIN = 1.06;
const MOST_ZOOM = 500;

function corners(region) {
  if (region.shape === "box") return [region.low, region.high];
  const { centre: [x, y], radius } = region;
  return [[x - radius, y - radius], [x + radius, y + radius]];
}

export class Camera {
  zoom = 1;
  #shift = [0, 0];
  #bounds = null;
  #edges = null;

  /** Take in a picture; false if it has nothing to draw. With no edges the bounds only grow. */
  fit({ domain, floor, idle, marks, robots, radius }) {
    const edges = domain ? corners(domain) : floor?.corners;
    if (edges || this.#edges) this.#bounds = null;
    this.#edges = edges;
    const places = [...marks, ...robots].filter((thing) => thing.position);
    const points = edges ?? [
      ...(this.#bounds ?? []),
      ...(idle ? corners(idle) : []),
      ...places.flatMap((at) => corners({ centre: at.position, radius: at.radius || 3 * radius })),
    ];
    if (!points.length) return false;
    this.#bounds = [Math.min, Math.max].map((pick) =>
      [0, 1].map((axis) => points.reduce((best, point) => pick(best, point[axis]), points[0][axis])));
    return true;
  }

  get ready() {
    return this.#bounds !== null;
  }

  /** Aim at the rectangle `frame`, in pixels. */
  aim(frame) {
    const [[left, bottom], [right, top]] = this.#bounds;
    const fitted = Math.min(frame.width / (right - left), frame.height / (top - bottom));
    this.scale = (this.zoom * fitted) / MARGIN;
    this.centre = [(left + right) / 2 + this.#shift[0], (bottom + top) / 2 + this.#shift[1]];
    this.middle = [frame.x + frame.width / 2, frame.y + frame.height / 2];
  }

  pixel([x, y]) {
    const { middle, centre, scale } = this;
    return [middle[0] + (x - centre[0]) * scale, middle[1] - (y - centre[1]) * scale];
  }

  metres([x, y]) {
    const { middle, centre, scale } = this;
    return [centre[0] + (x - middle[0]) / scale, centre[1] - (y - middle[1]) / scale];
  }

  drag(dx, dy) {
    if (this.zoom > 1) this.#shift = [this.#shift[0] - dx / this.scale, this.#shift[1] + dy / this.scale];
  }

  /** Zoom by `factor`, keeping still what is under `pixel`. */
  magnify(factor, pixel) {
    const zoom = Math.min(Math.max(this.zoom * factor, 1), MOST_ZOOM);
    const [held, pull] = [this.metres(pixel), 1 - this.zoom / zoom];
    this.#shift = this.#shift.map((shift, axis) =>
      zoom === 1 ? 0 : shift + (held[axis] - this.centre[axis]) * pull);
    this.zoom = zoom;
  }
}
