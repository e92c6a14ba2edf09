// A canvas with the time axis that all charts share.

import { line, number, paint, prepare, shorten, ticks, trace, write, writeUpright } from "./canvas.js";

const TROUBLE = new Set(["death", "fault", "violation"]);

export class Plot {
  constructor(canvas, data) {
    Object.assign(this, prepare(canvas), data);
    this.left = (data.crowded ? 5.6 : 3.8) * this.em;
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
    const [middle, colour] = [(top + bottom) / 2, this.theme.quiet];
    // A lone letter is hard to read on its side.
    if (text.length === 1) write(pen, text, 0.6 * em, middle, "center", colour);
    else writeUpright(pen, shorten(pen, text, this.height), 0.6 * em, middle, colour);
  }

  /** The time axis, the marks of trouble, and a veil over what a replay has yet to reach. */
  finish(spans = [[this.top, this.bottom]]) {
    const { pen, theme, em, left, right, top, bottom } = this;
    line(pen, [[left, bottom + 1], [right, bottom + 1]], theme.edge);
    for (const time of ticks(this.start, this.end, (right - left) / (4.5 * em))) {
      const text = `${number(time)} s`;
      line(pen, [[this.x(time), bottom + 1], [this.x(time), bottom + 4]], theme.edge);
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
    for (const [from, to] of spans) line(pen, [[x, from], [x, to]], theme.ink, 1.5);
  }
}
