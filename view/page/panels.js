// The parts of the page that are text: the legend, the warnings, the jobs, the selected robot and the events.

import { $, element, fill, own, setText, swatch } from "./dom.js";

const MOST_KEYS = 8;
const MOST_REASONS = 8;
const naturally = new Intl.Collator("en", { numeric: true }).compare;
const fixed = (value) => value.toFixed(2).replace(/^-(?=0\.00)/, "").replace("-", "−");
const sum = (values) => values.reduce((total, value) => total + value, 0);

// A sign stays in the legend once it was used, so that the legend does not flicker.
const seen = new Set(["filtering"]);

export function showLegend({ now, robots }, palette) {
  const busy = sum(Object.values(now.assigned));
  const tasks = palette.tasks.filter((task) => Object.hasOwn(now.signals, task));
  const keys = tasks.length > MOST_KEYS
    ? [[`on ${tasks.length} tasks`, `conic-gradient(${tasks.slice(0, 4).map(palette.of)})`, busy]]
    : tasks.map((task) => [task, palette.of(task), own(now.assigned, task) ?? 0]);
  keys.push(["idle", palette.of(null), now.robots - busy]);
  const signs = [["filtering", "filter acting"], ["carrying", "carrying"], ["dead", "dead"]]
    .filter(([sign]) => seen.has(sign) || robots.some((robot) => robot[sign]));
  for (const [sign] of signs) seen.add(sign);
  fill($("legend"), [keys, signs], () => [
    ...keys.map(([name, colour, count]) =>
      element("li", "", swatch(colour), element("span", "", name), element("b", "", count))),
    ...signs.map(([sign, text]) => element("li", "quiet", element("i", `swatch ${sign}`), text)),
  ]);
}

const explained = ([what, why]) => element("li", "", element("b", "", what), ` ${why}`);

export function showWarnings({ warnings }) {
  fill($("warnings"), warnings, () => warnings.map(explained));
}

export function showJobs({ jobs, job_counts: counts }) {
  $("queue").hidden = !jobs.length;
  setText($("tally"), Object.entries(counts).map(([state, count]) => `${count} ${state}`).join(", "));
  fill($("jobs").tBodies[0], jobs, () => jobs.flatMap(({ name, state, robots, reason }) => {
    const row = element("tr", state, ...[name, state, robots.join(", ")].map((text) => element("td", "", text)));
    row.title = name;
    const why = Object.assign(element("td", "quiet", reason), { colSpan: 3 });
    return reason ? [row, element("tr", "why", why)] : [row];
  }));
}

export function showRobot({ robots }, selected, { reasons, cannot }, palette) {
  const ids = new Set([...robots.map(({ id }) => id), selected]);
  ids.delete("");
  fill($("robot"), [...ids].sort(naturally), (sorted) =>
    [new Option("Select a robot", ""), ...sorted.map((id) => new Option(id, id))]);
  if ($("robot").value !== selected) $("robot").value = selected;
  const robot = robots.find(({ id }) => id === selected);
  const alive = robot !== undefined && !robot.dead;
  $("hint").hidden = alive;
  $("why").hidden = !alive;
  setText($("hint"), selected ? `${selected} is not alive.` : "Click a robot on the map to see its reasons.");
  if (!alive) return;

  const doing = [robot.job ?? robot.task ?? "idle", robot.carrying && "carrying", robot.stale && "cut off from the store"];
  fill($("doing"), [palette.of(robot.task), doing.filter(Boolean).join(", ")],
    ([colour, text]) => [swatch(colour), text]);
  setText($("held"), robot.reason ?? "");
  $("held").hidden = $("held-title").hidden = !robot.reason;
  fill($("cannot"), cannot, () => cannot.map(explained));
  $("cannot").parentElement.hidden = $("cannot-title").hidden = !cannot.length;
  setText($("position"), robot.position ? `${robot.position.map(fixed).join(", ")} m` : "unknown");
  setText($("filter"), robot.filtering ? "acting" : "not acting");
  $("filter").classList.toggle("acting", Boolean(robot.filtering));
  $("reasons").hidden = !reasons;
  if (reasons) fill($("reasons").tBodies[0], reasonRows(reasons, palette), (rows) => rows.map(reasonRow));
}

/** The likeliest tasks, in the legend's order, and idling, whose utility is 0. */
function reasonRows({ utilities, probabilities }, palette) {
  const chance = (task) => own(probabilities, task) ?? 0;
  const tasks = [...new Set([...Object.keys(utilities), ...Object.keys(probabilities)])]
    .sort((a, b) => chance(b) - chance(a))
    .slice(0, MOST_REASONS)
    .sort(naturally);
  return [
    ...tasks.map((task) => [task, palette.of(task), own(utilities, task), chance(task)]),
    ["idle", palette.of(null), 0, Math.max(0, 1 - sum(Object.values(probabilities)))],
  ];
}

function reasonRow([task, colour, utility, chance]) {
  const bar = element("i");
  Object.assign(bar.style, { width: `${100 * chance}%`, background: colour });
  const row = element("tr", "",
    element("td", "", swatch(colour), task),
    element("td", "", Number.isFinite(utility) ? fixed(utility) : ""),
    element("td", "", element("span", "chance", bar)),
    element("td", "", `${Math.round(100 * chance)}%`));
  row.title = task;
  return row;
}

export function showEvents(events) {
  fill($("events"), events, () => events.toReversed().map(({ time, kind, text }) => {
    const tag = element("b", "", kind);
    tag.dataset.kind = kind;
    return element("li", "", element("time", "", `${time.toFixed(1)} s`), tag, element("span", "", text));
  }));
}
