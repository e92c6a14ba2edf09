// What the map and the charts share: a sharp canvas, the theme, round ticks and text that fits.

const THEME = ["card", "ground", "grid", "edge", "ink", "quiet", "bad", "held"];

/** Clear the canvas, and return its pen, its size in CSS pixels, the font size and the theme. */
export function prepare(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const pixels = [width, height].map((length) => Math.round(length * devicePixelRatio));
  if (canvas.width !== pixels[0] || canvas.height !== pixels[1]) [canvas.width, canvas.height] = pixels;
  const style = getComputedStyle(canvas);
  const em = 0.86 * parseFloat(style.fontSize);
  const pen = canvas.getContext("2d");
  pen.reset();
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = `${em}px ${style.fontFamily}`;
  pen.textBaseline = "middle";
  pen.lineJoin = pen.lineCap = "round";
  const theme = Object.fromEntries(THEME.map((name) => [name, style.getPropertyValue(`--${name}`)]));
  return { pen, width, height, em, theme };
}

/** At most about `most` round numbers from `low` to `high`, at least `least` apart. */
export function ticks(low, high, most, least = 0) {
  const rough = Math.max((high - low) / Math.max(most, 1), least);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length: count < 100 ? count : 0 }, (_, index) => (first + index) * step);
}

export const number = (value) => String(Number(value.toPrecision(10))).replace("-", "−");

export function write(pen, text, x, y, align, colour) {
  pen.textAlign = align;
  pen.fillStyle = colour;
  pen.fillText(text, x, y);
}

export function writeUpright(pen, text, x, y, colour) {
  pen.save();
  pen.translate(x, y);
  pen.rotate(-Math.PI / 2);
  write(pen, text, 0, 0, "center", colour);
  pen.restore();
}

export function shorten(pen, text, width) {
  if (pen.measureText(text).width <= width) return text;
  const letters = [...text].slice(0, 40);
  while (letters.length > 1 && pen.measureText(`${letters.join("")}…`).width > width) letters.pop();
  return `${letters.join("")}…`;
}

export function trace(pen, points) {
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
}

export function stroke(pen, colour, width = 1, dash = []) {
  pen.strokeStyle = colour;
  pen.lineWidth = width;
  pen.setLineDash(dash);
  pen.stroke();
}

export function paint(pen, colour, opacity = 1) {
  pen.fillStyle = colour;
  pen.globalAlpha = opacity;
  pen.fill();
  pen.globalAlpha = 1;
}

export function line(pen, points, colour, width, dash) {
  trace(pen, points);
  stroke(pen, colour, width, dash);
}

export function circle(pen, [x, y], radius) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
}
