// How each thing on the map looks. A sheet is a prepared canvas with its camera, frame and palette.

import { circle, line, number, paint, shorten, stroke, ticks, trace, write, writeUpright } from "./canvas.js";

const TRAIL_FADES = 4;
const LEAST_REACH_PIXELS = 24;

/** `count` corners round the origin, at the given radii in turn, with the first at the top. */
const polygon = (radii, count) => Array.from({ length: count }, (_, corner) => {
  const [angle, radius] = [(2 * Math.PI * corner) / count, radii[corner % radii.length]];
  return [radius * Math.sin(angle), -radius * Math.cos(angle)];
});

// The shapes that the reports use. Only robots are round.
const OUTLINES = new Map([
  ["source", polygon([0.95, 0.45], 10)],
  ["depot", [[-0.8, -0.8], [0.8, -0.8], [0.8, 0.8], [-0.8, 0.8]]],
  ["site", polygon([1], 4)],
  ["station", [[-0.9, -0.55], [0.9, -0.55], [0.9, 0.55], [-0.9, 0.55]]],
]);

function gridLines({ camera, frame, em }) {
  const [left, top] = camera.metres([frame.x, frame.y]);
  const [right, bottom] = camera.metres([frame.x + frame.width, frame.y + frame.height]);
  const step = (4.6 * em) / camera.scale;
  return [ticks(left, right, 50, step), ticks(bottom, top, 50, step)];
}

function outline({ pen, camera }, region) {
  if (region.shape === "disc") return circle(pen, camera.pixel(region.centre), region.radius * camera.scale);
  const [[left, bottom], [right, top]] = [camera.pixel(region.low), camera.pixel(region.high)];
  pen.beginPath();
  pen.rect(left, top, right - left, bottom - top);
}

export function drawGround(sheet, { domain, floor, idle }) {
  const { pen, camera, theme, width, height } = sheet;
  if (domain) {
    outline(sheet, domain);
    paint(pen, theme.ground);
  }
  if (floor) {
    trace(pen, [...floor.corners, floor.corners[0]].map((corner) => camera.pixel(corner)));
    paint(pen, theme.ground);
    stroke(pen, theme.edge, 1.5);
  }
  const [xs, ys] = gridLines(sheet);
  for (const [x] of xs.map((x) => camera.pixel([x, 0]))) line(pen, [[x, 0], [x, height]], theme.grid);
  for (const [, y] of ys.map((y) => camera.pixel([0, y]))) line(pen, [[0, y], [width, y]], theme.grid);
  if (domain) {
    outline(sheet, domain);
    stroke(pen, theme.edge, 1.5);
  }
  if (idle) {
    outline(sheet, idle);
    paint(pen, theme.edge, 0.16);
    stroke(pen, theme.edge, 1.2, [4, 5]);
  }
}

export function drawWalls({ pen, camera }, { corners }, image) {
  const [origin, , [rightX, rightY], [x, y]] = corners.map((corner) => camera.pixel(corner));
  pen.save();
  pen.transform(rightX - x, rightY - y, origin[0] - x, origin[1] - y, x, y);
  // Enlarged pixels keep their edges, and shrunken ones are blended so that no wall drops out.
  pen.imageSmoothingEnabled = Math.hypot(rightX - x, rightY - y) * devicePixelRatio < 2 * image.width;
  pen.imageSmoothingQuality = "high";
  pen.drawImage(image, 0, 0, 1, 1);
  pen.restore();
}

export function drawAxes(sheet) {
  const { pen, camera, frame, theme, em } = sheet;
  const [[xs, ys], bottom] = [gridLines(sheet), frame.y + frame.height];
  for (const x of xs) {
    const [at] = camera.pixel([x, 0]);
    const fits = at + pen.measureText(number(x)).width / 2 < sheet.width;
    if (fits) write(pen, number(x), at, bottom + em, "center", theme.quiet);
  }
  for (const y of ys) write(pen, number(y), frame.x - 0.4 * em, camera.pixel([0, y])[1], "right", theme.quiet);
  write(pen, "x (m)", frame.x + frame.width / 2, bottom + 2.3 * em, "center", theme.quiet);
  writeUpright(pen, "y (m)", 0.6 * em, frame.y + frame.height / 2, theme.quiet);
}

/** How far each mark reaches, within the domain. */
export function drawReaches(sheet, { domain, marks }) {
  const { pen, camera, palette } = sheet;
  pen.save();
  if (domain) {
    outline(sheet, domain);
    pen.clip();
  }
  for (const { position, radius, level, task } of marks) {
    if (radius * camera.scale < LEAST_REACH_PIXELS) continue;
    circle(pen, camera.pixel(position), radius * camera.scale);
    paint(pen, palette.of(task), 0.04 + 0.14 * level);
    pen.globalAlpha = 0.4;
    stroke(pen, palette.of(task));
  }
  pen.restore();
}

/** Draw a mark, filled to its `level`, and return its label. */
export function drawMark({ pen, camera, frame, theme, palette }, mark, crowd) {
  const [at, colour] = [camera.pixel(mark.position), palette.of(mark.task)];
  const side = Math.min(frame.width, frame.height);
  const size = Math.max(3, Math.min(side / 42, (side * camera.zoom) / (9 * Math.sqrt(crowd))));
  const [[x, y], level] = [at, mark.level ?? 0];
  const corners = OUTLINES.get(mark.shape) ?? polygon([1.1], 3);
  const shape = (scale) => {
    trace(pen, corners.map(([dx, dy]) => [x + scale * size * dx, y + scale * size * dy]));
    pen.closePath();
  };
  shape(1);
  paint(pen, theme.card);
  stroke(pen, colour, Math.min(2, size / 4));
  shape(Math.sqrt(level));
  paint(pen, colour, 0.55);
  return { text: mark.shape === "site" ? mark.task : mark.shape, at, gap: size + 1, once: mark.shape === "station" };
}

/** Colours repeat among many sites, so a line shows which one is the selected robot's. */
export function drawAim({ pen, camera, palette }, robot, marks) {
  const site = marks.find(({ shape, task }) => shape === "site" && task === robot.task);
  if (site) line(pen, [robot.at, camera.pixel(site.position)], palette.of(robot.task), 1.5, [2, 5]);
}

/** The plan is a dashed line, the stretch asked for a pale band, and the one held a darker band. */
export function drawReservation({ pen, camera, theme }, { reservation, selected, dead }) {
  const { path, radius, asked = 0, held = 0 } = reservation;
  const points = path.map((point) => camera.pixel(point));
  const band = (count, opacity) => {
    if (!count) return;
    pen.globalAlpha = opacity;
    // With its first point twice, a stretch of one point is a disc.
    line(pen, [[points[0][0] + 0.01, points[0][1]], ...points.slice(0, count)], theme.held, 2 * radius * camera.scale);
  };
  band(asked > held ? asked : 0, 0.1);
  band(held, selected ? 0.45 : 0.25);
  pen.globalAlpha = selected ? 1 : 0.45;
  if (!dead) line(pen, points, selected ? theme.ink : theme.held, selected ? 2 : 1, [4, 4]);
  pen.globalAlpha = 1;
}

/** An arrow from a robot that waits to the rim of the one that it waits for. */
export function drawWait({ pen, theme }, [fromX, fromY], [toX, toY], radius) {
  const angle = Math.atan2(toY - fromY, toX - fromX);
  const back = ([x, y], length, turn = 0) => [x - length * Math.cos(angle + turn), y - length * Math.sin(angle + turn)];
  const tip = back([toX, toY], radius);
  line(pen, [[fromX, fromY], tip], theme.bad, 2);
  line(pen, [back(tip, 7, 0.5), tip, back(tip, 7, -0.5)], theme.bad, 2);
}

export function drawTrail({ pen, camera, palette }, robot, radius, longest) {
  const points = [robot.at];
  let left = longest;
  for (const point of robot.trail) {
    const [[fromX, fromY], [x, y]] = [points.at(-1), camera.pixel(point)];
    const step = Math.hypot(x - fromX, y - fromY);
    const share = step > left ? left / step : 1;
    points.push([fromX + (x - fromX) * share, fromY + (y - fromY) * share]);
    if ((left -= step) <= 0) break;
  }
  // Ever shorter strokes on top of each other make it fade towards its tail.
  pen.globalAlpha = 0.17;
  for (let fade = TRAIL_FADES; fade > 0; fade--) {
    const part = points.slice(0, Math.ceil((points.length * fade) / TRAIL_FADES));
    line(pen, part, palette.of(robot.task), Math.min(0.6 * radius, 5));
  }
  pen.globalAlpha = 1;
}

export function drawRobot({ pen, theme, palette }, robot, radius) {
  const [x, y] = robot.at;
  if (robot.selected) {
    circle(pen, robot.at, radius + 7);
    paint(pen, theme.ink, 0.16);
  }
  if (robot.dead) {
    const r = 0.7 * radius;
    line(pen, [[x - r, y - r], [x + r, y + r]], theme.bad, 2.5);
    line(pen, [[x - r, y + r], [x + r, y - r]], theme.bad, 2.5);
    return;
  }
  circle(pen, robot.at, radius);
  paint(pen, palette.of(robot.task), robot.stale ? 0.4 : 1);
  stroke(pen, robot.filtering ? theme.ink : theme.card, Math.min(radius / 3, robot.filtering ? 2 : 1));
  if (robot.heading !== undefined) {
    const tip = [x + radius * Math.cos(robot.heading), y - radius * Math.sin(robot.heading)];
    line(pen, [robot.at, tip], theme.ink, Math.min(radius / 3, 2));
  }
  if (robot.carrying) {
    circle(pen, robot.at, 0.42 * radius);
    paint(pen, theme.ink);
  }
}

/** Write each label under or over its place, or not at all where it would cover another. */
export function drawLabels({ pen, theme, em, frame }, labels, marks) {
  const taken = marks.map(({ at: [x, y], gap, name }) => ({ x, y, halfWidth: gap, halfHeight: gap, isPlace: !name }));
  const inside = ({ x, y, halfWidth, halfHeight }) =>
    Math.abs(x - frame.x - frame.width / 2) + halfWidth < frame.width / 2 &&
    Math.abs(y - frame.y - frame.height / 2) + halfHeight < frame.height / 2;
  // A robot's name matters more than a place that it would cover.
  const clear = (box, name) => taken.every((other) => (name && other.isPlace) ||
    Math.abs(box.x - other.x) >= box.halfWidth + other.halfWidth ||
    Math.abs(box.y - other.y) >= box.halfHeight + other.halfHeight);
  const written = new Set();
  for (const { text, at: [x, y], gap, strong, once, name } of labels) {
    if (once && written.has(text)) continue;
    const short = shorten(pen, text, 10 * em);
    const [halfWidth, halfHeight] = [pen.measureText(short).width / 2 + 3, 0.6 * em];
    const box = (strong || name ? [-1, 1] : [1, -1])
      .map((side) => ({ x, y: y + side * (gap + 0.75 * em), halfWidth, halfHeight }))
      .find((box) => inside(box) && (strong || clear(box, name)));
    if (!box) continue;
    taken.push(box);
    written.add(text);
    if (strong) {
      pen.beginPath();
      pen.roundRect(x - halfWidth - 2, box.y - halfHeight - 1, 2 * halfWidth + 4, 2 * halfHeight + 2, 4);
      paint(pen, theme.ink);
    } else {
      // A halo keeps it readable over trails and edges.
      Object.assign(pen, { textAlign: "center", strokeStyle: theme.ground, lineWidth: 3 });
      pen.setLineDash([]);
      pen.strokeText(short, x, box.y);
    }
    write(pen, short, x, box.y, "center", strong ? theme.card : name ? theme.ink : theme.quiet);
  }
}
