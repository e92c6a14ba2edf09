// The charts over time: stacked counts, a strip for each task's signal, and the world's gauges.

import { line, number, paint, shorten, trace, write } from "./canvas.js";
import { $, element, fill, own, setText } from "./dom.js";
import { Plot } from "./plot.js";

const REDRAW_MS = 250;
const MOST_STRIPS = 8;
const COLUMN_PIXELS = 2;
const LINE_STYLES = [["solid", []], ["dashed", [5, 5]], ["dotted", [0.5, 4]]];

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
    if (began < this.#due || !picture?.has_tasks) return;
    const samples = this.#samples.length ? this.#samples : [picture.now];
    const start = samples[0].time;
    const end = Math.max(samples.at(-1).time, playback?.end ?? start + 10, start + 0.1);
    const crowded = palette.tasks.length > MOST_STRIPS;
    const data = { samples, start, end, palette, events, crowded, now: picture.now, playhead: playback?.time };
    this.section.style.setProperty("--strips", Math.min(palette.tasks.length, MOST_STRIPS));
    setText($("scale"), crowded ? "clear at 1, solid at 0" : "1 is satisfied, 0 is failing");
    this.#showGauges(data);
    drawCounts(new Plot($("counts"), data));
    (crowded ? drawHeat : drawStrips)(new Plot($("signals"), data));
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
      figure.querySelectorAll("b").forEach((shown, index) => {
        const value = own(data.now.gauges, gauges[index].name) ?? 0;
        setText(shown, number(Number(value.toPrecision(3))));
      });
      drawGauges(new Plot(figure.querySelector("canvas"), data), gauges, unit);
    }
  }
}

function gaugeKey({ label }, index) {
  const key = element("i", "swatch line");
  key.style.borderTopStyle = LINE_STYLES[index % LINE_STYLES.length][0];
  return element("li", "", key, element("span", "", label), element("b"));
}

/** Runs of samples a few pixels wide. Their edges are round times, so they do not shimmer. */
function columns({ samples, start, end, left, right }) {
  const seconds = 0.1 * 2 ** Math.ceil(Math.log2((10 * COLUMN_PIXELS * (end - start)) / (right - left)));
  const runs = new Map();
  for (const sample of samples) {
    const column = Math.floor(sample.time / seconds);
    runs.set(column, [...(runs.get(column) ?? []), sample]);
  }
  return [...runs.values()];
}

const mean = (run, read) => run.reduce((sum, sample) => sum + read(sample), 0) / run.length;

/** The left and right edge of each run, in pixels. */
const edges = (plot, runs) => runs.map((run, index) =>
  [run[0], runs[index + 1]?.[0] ?? run.at(-1)].map(({ time }) => Math.round(plot.x(time))));

function drawCounts(plot) {
  const { pen, samples, palette } = plot;
  const y = plot.axis(0, Math.max(1, ...samples.map(({ robots }) => robots)), "robots", 1);
  const runs = columns(plot);
  const xs = edges(plot, runs);
  const steps = (counts) => counts.flatMap((count, index) => xs[index].map((x) => [x, y(count)]));
  let floor = runs.map(() => 0);
  const band = (ceiling, colour, opacity) => {
    if (ceiling.every((count, index) => count === floor[index])) return;
    trace(pen, [...steps(ceiling), ...steps(floor).reverse()]);
    paint(pen, colour, opacity);
    floor = ceiling;
  };
  for (const task of palette.tasks) {
    const count = ({ assigned }) => own(assigned, task) ?? 0;
    band(runs.map((run, index) => floor[index] + mean(run, count)), palette.of(task), 1);
  }
  band(runs.map((run) => mean(run, ({ robots }) => robots)), palette.of(null), 0.4);
  plot.finish();
}

function drawStrips(plot) {
  const { pen, samples, palette, theme, em, left, right, top, bottom } = plot;
  const pitch = (bottom - top) / palette.tasks.length;
  const strips = palette.tasks.map((task, row) => (
    { task, head: top + row * pitch + 1.5 * em, base: top + (row + 1) * pitch }));
  for (const { task, head, base } of strips) {
    pen.fillStyle = theme.ground;
    pen.fillRect(left, head, right - left, base - head);
    const points = samples
      .filter(({ signals }) => Object.hasOwn(signals, task))
      .map(({ time, signals }) => [plot.x(time), base - signals[task] * (base - head)]);
    if (!points.length) continue;
    trace(pen, [[points[0][0], base], ...points, [points.at(-1)[0], base]]);
    paint(pen, palette.of(task), 0.22);
    line(pen, points, palette.of(task), 1.5);
  }
  plot.title("signal");
  plot.finish(strips.map(({ head, base }) => [head, base]));
  for (const { task, head, base } of strips) {
    write(pen, shorten(pen, task, right - left - 4 * em), left, head - 0.7 * em, "left", theme.ink);
    write(pen, own(plot.now.signals, task)?.toFixed(2) ?? "", right, head - 0.7 * em, "right", theme.ink);
    write(pen, "1", left - 0.4 * em, head + 1, "right", theme.quiet);
    write(pen, "0", left - 0.4 * em, base - 1, "right", theme.quiet);
  }
}

/** Too many tasks for a strip each: a row is the more solid, the lower its signal. */
function drawHeat(plot) {
  const { pen, palette, theme, em, left, top, bottom } = plot;
  const pitch = (bottom - top) / palette.tasks.length;
  const runs = columns(plot);
  const xs = edges(plot, runs);
  palette.tasks.forEach((task, row) => {
    if (row % Math.ceil((1.2 * em) / pitch) === 0) {
      const name = shorten(pen, task, left - 0.4 * em);
      write(pen, name, left - 0.4 * em, top + (row + 0.5) * pitch, "right", theme.quiet);
    }
    pen.fillStyle = theme.ink;
    xs.forEach(([from, to], index) => {
      pen.globalAlpha = 0.85 * (1 - mean(runs[index], ({ signals }) => own(signals, task) ?? 1));
      pen.fillRect(from, top + row * pitch, to - from, pitch);
    });
    pen.globalAlpha = 1;
  });
  plot.finish();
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
