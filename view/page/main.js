// Asks the server for frames, one at a time, and hands each to the map, the tables and the panels.

import { Charts } from "./charts.js";
import { showControls, wireControls } from "./controls.js";
import { $, fetchJson, setText } from "./dom.js";
import { FleetMap } from "./map.js";
import { showEvents, showLegend, showNeeds, showRobot } from "./panels.js";
import { JobTable, showRobots, timeOfDay } from "./tables.js";

const FRAME_MS = 66;
const RETRY_MS = 700;

let selected = "";
let shown = null;
const map = new FleetMap($("map"), select);
const charts = new Charts($("charts"));
const jobs = new JobTable();
wireControls(() => selected, map, () => jobs.refresh());
$("robot").addEventListener("change", (event) => select(event.target.value));
$("zoom-in").addEventListener("click", () => map.zoom(2));
$("zoom-out").addEventListener("click", () => map.zoom(0.5));

/** It is shown at once, from the last frame. Its reasons come with the next. */
function select(robot) {
  selected = map.selected = robot;
  if (shown) show({ ...shown, reasons: null, cannot: [] });
}

function showLink(state, text) {
  $("link").dataset.state = state;
  setText($("link"), text);
}

// Names come from the fleet, and "constructor" is a fine name: look them up in maps only.
function paletteOf(frame) {
  const colours = new Map(frame.colours);
  return { tasks: [...colours.keys()], of: (task) => colours.get(task) ?? frame.idle_colour };
}

function show(frame) {
  const { picture, began } = (shown = frame);
  const palette = paletteOf(frame);
  const isReal = began && !picture.simulated;
  const timeText = (time) => (isReal ? timeOfDay(1000 * (began + time)) : `${time.toFixed(1)} s`);
  showControls(frame, selected);
  showEvents(frame.events, timeText);
  if (!picture) return;
  document.title = `${picture.needs.length ? `(${picture.needs.length}) ` : ""}${picture.name} · nashfleet`;
  setText($("name"), picture.name);
  setText($("alive"), picture.now.robots);
  setText($("clock"), isReal ? timeText(picture.now.time) : picture.now.time.toFixed(1));
  $("seconds").hidden = isReal;
  $("charts").hidden = !picture.has_tasks;
  $("empty").hidden = map.show(picture, palette);
  showLegend(picture, palette);
  showNeeds(frame, select);
  showRobots(picture, selected, palette, select);
  jobs.show(frame);
  showRobot(picture, selected, frame, palette);
}

async function poll() {
  const [began, robot] = [performance.now(), selected];
  const frame = await fetchJson("frame", { robot, ...charts.cursor() });
  const rest = frame ? FRAME_MS - (performance.now() - began) : RETRY_MS;
  // A hidden tab gets no animation frames, and so asks for nothing.
  setTimeout(() => requestAnimationFrame(poll), rest);
  showLink(...(frame?.link ?? ["down", "Waiting for the server"]));
  if (!frame || robot !== selected) return;
  show(frame);
  charts.show(frame, paletteOf(frame));
}

poll();
