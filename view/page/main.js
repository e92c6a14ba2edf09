// Asks the server for frames, one at a time, and hands each to the map, the charts and the panels.

import { Charts } from "./charts.js";
import { showControls, wireControls } from "./controls.js";
import { $, setText } from "./dom.js";
import { FleetMap } from "./map.js";
import { showEvents, showJobs, showLegend, showRobot, showWarnings } from "./panels.js";

const FRAME_MS = 66;
const RETRY_MS = 700;
const PATIENCE_MS = 5000;

let selected = "";
const select = (robot) => (selected = map.selected = robot);
const map = new FleetMap($("map"), select);
const charts = new Charts($("charts"));
$("robot").addEventListener("change", (event) => select(event.target.value));
wireControls(() => selected, map);

function showLink(state, text) {
  $("link").dataset.state = state;
  setText($("link"), text);
}

function show(frame) {
  const { picture } = frame;
  // Names come from the fleet, and "constructor" is a fine name: look them up in maps only.
  const colours = new Map(frame.colours);
  const palette = { tasks: [...colours.keys()], of: (task) => colours.get(task) ?? frame.idle_colour };
  showLink(...frame.link);
  showControls(frame, selected);
  showEvents(frame.events);
  charts.show(frame, palette);
  if (!picture) return;
  document.title = `${picture.name} · nashfleet`;
  setText($("name"), picture.name);
  setText($("alive"), picture.now.robots);
  setText($("clock"), picture.now.time.toFixed(1));
  $("empty").hidden = map.show(picture, palette);
  showLegend(picture, palette);
  showWarnings(picture);
  showJobs(picture);
  showRobot(picture, selected, frame, palette);
}

async function fetchFrame(robot) {
  const query = new URLSearchParams({ robot, ...charts.cursor() });
  try {
    const answer = await fetch(`frame?${query}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
    return answer.ok ? await answer.json() : null;
  } catch {
    return null;
  }
}

async function poll() {
  const [began, robot] = [performance.now(), selected];
  const frame = await fetchFrame(robot);
  const rest = frame ? FRAME_MS - (performance.now() - began) : RETRY_MS;
  // A hidden tab gets no animation frames, and so asks for nothing.
  setTimeout(() => requestAnimationFrame(poll), rest);
  if (!frame) showLink("down", "Waiting for the server");
  else if (robot === selected) show(frame);
}

poll();
