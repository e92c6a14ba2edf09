// The charts over time: stacked counts, a strip for each task's signal, and the world's gauges.

import { line, number, paint, prepare, shorten, ticks, trace, write, writeUpright } from "./canvas.js";
import { $, element, fill, own, setText } from "./dom.js";

const REDRAW_MS = 250;
const MOST_STRIPS = 8;
const LINE_STYLES = [["solid", []], ["dashed", [5, 5]], ["dotted", [0.5, 4]]];
const TROUBLE = new Set(["death", "fault", "violation"]);

export class Charts {
  #era = "";
  #samples = [];
  #due = 0;
  #gauges = new Map();

  constructor(section) {
    this.section = section;
  }

  /** What this page has, so that the server sends only the rest. */
  cursor() {
    return { era: this.#era, after: this.#samples.at(-1)?.time ?? -1 };
  }

  show({ history, events, playback, picture }, palette) {
    const kept = history.era === this.#era ? this.#samples : [];
    this.#samples = [...kept.filter(({ time }) => time >= history.start), ...history.samples];
    this.#era = history.era;
    const began = performance.now();
    if (began < this.#due || !picture) return;
    const samples = this.#samples.length ? this.#samples : [picture.now];
    const start = samples[0].time;
    const end = Math.max(samples.at(-1).time, playback?.end ?? start + 10, start + 0.1);
    const data = { samples, start, end, palette, events, now: picture.now, playhead: playback?.time };
    this.#showGauges(data);
    drawCounts(new Plot($("counts"), data));
    drawSignals(new Plot($("signals"), data));
    this.#due = began + Math.max(REDRAW_MS, 10 * (performance.now() - began));
  }

  /** Gauges of one unit share a chart. */
  #showGauges(data) {
    const units = new Map();
    for (const name of Object.keys(data.samples.at(-1).gauges)) {
      const [, label, unit] = name.match(/^(.*?)\s*\(([^()]*)\)$/s) ?? [name, name, ""];
      units.set(unit, [...(units.get(unit) ?? []), { name, label }]);
    }
    for (const [unit, figure] of this.#gauges) {
      if (!units.has(unit) && this.#gauges.delete(unit)) figure.remove();
    }
    for (const unit of units.keys()) {
      if (this.#gauges.has(unit)) continue;
      const plot = element("div", "plot", element("canvas"));
      this.#gauges.set(unit, element("figure", "gauges", element("ul", "keys"), plot));
      this.section.append(this.#gauges.get(unit));
    }
    for (const [unit, gauges] of units) {
      const figure = this.#gauges.get(unit);
      fill(figure.firstChild, gauges, () => gauges.map(gaugeKey));
      figure.querySelectorAll("b").forEach((value, index) =>
        setText(value, number(Number((own(data.now.gauges, gauges[index].name) ?? 0).toPrecision(3)))));
      drawGauges(new Plot(figure.querySelector("canvas"), data), gauges, unit);
    }
  }
}

function gaugeKey({ label }, index) {
  const key = element("i", "swatch line");
  key.style.borderTopStyle = LINE_STYLES[index % LINE_STYLES.length][0];
  return element("li", "", key, element("span", "", label), element("b"));
}

/** A canvas with the time axis that all charts share. */
class Plot {
  constructor(canvas, data) {
    Object.assign(this, prepare(canvas), data);
    this.left = (data.palette.tasks.length > MOST_STRIPS ? 5.6 : 3.8) * this.em;
    this.right = this.width - 0.6 * this.em;
    this.top = 0.7 * this.em;
    this.bottom = this.height - 1.6 * this.em;
  }

  x(time) {
    return this.left + ((time - this.start) / (this.end - this.start)) * (this.right - this.left);
  }

  /** Draw a value axis, and return its map from values to pixels. */
  axis(low, high, title, least) {
    const { pen, theme, em, top, bottom } = this;
    const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - top);
    for (const value of ticks(low, high, Math.max((bottom - top) / (2 * em), 2.5), least)) {
      line(pen, [[this.left, y(value)], [this.right, y(value)]], theme.grid);
      write(pen, number(value), this.left - 0.4 * em, y(value), "right", theme.quiet);
    }
    this.title(title);
    return y;
  }

  title(text) {
    const { pen, em, top, bottom } = this;
    writeUpright(pen, shorten(pen, text, this.height), 0.6 * em, (top + bottom) / 2, this.theme.quiet);
  }

  /** The time axis, the marks of trouble, and a veil over what a replay has yet to reach. */
  finish() {
    const { pen, theme, em, left, right, top, bottom } = this;
    line(pen, [[left, bottom], [right, bottom]], theme.edge);
    for (const time of ticks(this.start, this.end, (right - left) / (4.5 * em))) {
      const text = `${number(time)} s`;
      line(pen, [[this.x(time), bottom], [this.x(time), bottom + 3]], theme.edge);
      const x = Math.min(this.x(time), this.width - pen.measureText(text).width / 2);
      write(pen, text, x, bottom + em, "center", theme.quiet);
    }
    for (const { time, kind } of this.events) {
      if (!TROUBLE.has(kind) || time < this.start) continue;
      const x = Math.min(this.x(time), right);
      trace(pen, [[x - 4, top - 7], [x + 4, top - 7], [x, top - 1]]);
      paint(pen, theme.bad);
    }
    if (this.playhead === undefined) return;
    const x = Math.max(this.x(this.playhead), left);
    pen.beginPath();
    pen.rect(x, top - 1, right - x + 1, bottom - top);
    paint(pen, theme.card, 0.65);
    line(pen, [[x, top], [x, bottom]], theme.ink, 1.5);
  }
}

/** Points that hold each value until the next sample. */
function steps(plot, ys) {
  return plot.samples.flatMap(({ time }, index) =>
    [[plot.x(time), ys[index]], [plot.x(plot.samples[index + 1]?.time ?? time), ys[index]]]);
}

function drawCounts(plot) {
  const { pen, samples, palette } = plot;
  const y = plot.axis(0, Math.max(1, ...samples.map(({ robots }) => robots)), "robots", 1);
  let floor = samples.map(() => 0);
  const band = (ceiling, colour, opacity) => {
    if (ceiling.every((count, index) => count === floor[index])) return;
    trace(pen, [...steps(plot, ceiling.map(y)), ...steps(plot, floor.map(y)).reverse()]);
    paint(pen, colour, opacity);
    floor = ceiling;
  };
  for (const task of palette.tasks) {
    band(samples.map(({ assigned }, index) => floor[index] + (own(assigned, task) ?? 0)), palette.of(task), 0.92);
  }
  band(samples.map(({ robots }) => robots), palette.of(null), 0.6);
  plot.finish();
}

function drawSignals(plot) {
  const { pen, samples, palette, theme, em, left, right, top, bottom } = plot;
  const pitch = (bottom - top) / palette.tasks.length;
  const roomy = palette.tasks.length <= MOST_STRIPS && pitch > 1.7 * em;
  const labelled = Math.ceil((1.2 * em) / pitch);
  palette.tasks.forEach((task, row) => {
    const known = samples.filter(({ signals }) => Object.hasOwn(signals, task));
    const [colour, base] = [palette.of(task), top + (row + 1) * pitch];
    if (!roomy) {
      const name = shorten(pen, task, left - 0.4 * em);
      if (row % labelled === 0) write(pen, name, left - 0.4 * em, base - pitch / 2, "right", theme.quiet);
      return drawHeat(plot, known, task, base - pitch, pitch);
    }
    const head = base - pitch + 1.5 * em;
    const now = own(plot.now.signals, task);
    write(pen, shorten(pen, task, right - left - 4 * em), left, head - 0.7 * em, "left", theme.ink);
    write(pen, now?.toFixed(2) ?? "ended", right, head - 0.7 * em, "right", theme.ink);
    pen.fillStyle = theme.ground;
    pen.fillRect(left, head, right - left, base - head);
    if (base - head > 1.1 * em) {
      write(pen, "1", left - 0.4 * em, head + 1, "right", theme.quiet);
      write(pen, "0", left - 0.4 * em, base - 1, "right", theme.quiet);
    }
    if (!known.length) return;
    const points = known.map(({ time, signals }) => [plot.x(time), base - signals[task] * (base - head)]);
    trace(pen, [[points[0][0], base], ...points, [points.at(-1)[0], base]]);
    paint(pen, colour, 0.22);
    line(pen, points, colour, 1.5);
  });
  if (roomy) plot.title("signal");
  setText($("scale"), roomy ? "1 is satisfied, 0 is failing" : "clear at 1, solid at 0");
  plot.finish();
}

/** Too many tasks for a strip each: a row's colour is the stronger, the lower its signal. */
function drawHeat(plot, known, task, top, height) {
  const { pen } = plot;
  const stride = Math.ceil(known.length / 150);
  pen.fillStyle = plot.theme.ink;
  for (let index = 0; index + 1 < known.length; index += stride) {
    const next = known[Math.min(index + stride, known.length - 1)];
    const [from, to] = [known[index], next].map(({ time }) => Math.round(plot.x(time)));
    pen.globalAlpha = 0.85 * (1 - known[index].signals[task]);
    pen.fillRect(from, top, to - from, height);
  }
  pen.globalAlpha = 1;
}

function drawGauges(plot, gauges, unit) {
  const series = gauges.map(({ name }) => plot.samples
    .map(({ time, gauges }) => [time, own(gauges, name)])
    .filter(([, value]) => Number.isFinite(value)));
  const values = series.flat().map(([, value]) => value);
  const [low, high] = [Math.min(0, ...values), Math.max(0, ...values)];
  const y = plot.axis(low, high > low ? high + 0.05 * (high - low) : 1, unit);
  series.forEach((points, index) => {
    const [, dash] = LINE_STYLES[index % LINE_STYLES.length];
    const colour = index ? plot.theme.quiet : plot.theme.ink;
    line(plot.pen, points.map(([time, value]) => [plot.x(time), y(value)]), colour, 1.5, dash);
  });
  plot.finish();
}
