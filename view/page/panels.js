// The parts of the page that are text: the legend, what needs a person, the selected robot and the events.

import { $, element, fill, fixed, keep, naturally, own, setText, swatch } from "./dom.js";
import { confirmingButton, order, orderPause } from "./orders.js";

const MOST_KEYS = 8;
const MOST_REASONS = 8;
const MOST_NAMES = 6;
const sum = (values) => values.reduce((total, value) => total + value, 0);

const SIGNS = [
  ["filtering", "filter acting"],
  ["carrying", "carrying"],
  ["reservation", "held stretch and plan"],
  ["waits_for", "waits for"],
  ["dead", "silent"],
];
// A sign stays in the legend once it was used, so that the legend does not flicker.
const seen = new Set(["filtering"]);

export function showLegend({ now, robots }, palette) {
  const busy = sum(Object.values(now.assigned));
  const tasks = palette.tasks.filter((task) => Object.hasOwn(now.signals, task));
  const keys = tasks.length > MOST_KEYS
    ? [[`on ${tasks.length} tasks`, `conic-gradient(${tasks.slice(0, 4).map(palette.of)})`, busy]]
    : tasks.map((task) => [task, palette.of(task), own(now.assigned, task) ?? 0]);
  keys.push(["idle", palette.of(null), now.robots - busy]);
  const signs = SIGNS.filter(([sign]) => seen.has(sign) || robots.some((robot) => robot[sign]));
  for (const [sign] of signs) seen.add(sign);
  fill($("legend"), [keys, signs], () => [
    ...keys.map(([name, colour, count]) =>
      element("li", "", swatch(colour), element("span", "", name), element("b", "", count))),
    ...signs.map(([sign, text]) => element("li", "quiet", element("i", `swatch ${sign}`), text)),
  ]);
}

const explained = ([what, why]) => element("li", "", element("b", "", what), ` ${why}`);

const BROKER_AWAY = {
  trouble: "The broker is away, so this picture is old and the robots cannot be told anything",
  remedy: "Start the broker, or mend the network. The robots come back by themselves.",
};

export function showNeeds({ picture, buttons, link, playback }, select) {
  const needs = link[0] === "down" && !playback ? [BROKER_AWAY] : picture.needs;
  $("attention").classList.toggle("urgent", needs.length > 0);
  setText($("need-count"), needs.length || "");
  keep($("needs"), needs, (need) => JSON.stringify([need, buttons]), ({ trouble, remedy, robots = [], control }) => {
    const names = robots.slice(0, MOST_NAMES).flatMap((robot, index) => {
      const name = element("button", "name", robot);
      name.addEventListener("click", () => select(robot));
      return index ? [", ", name] : [name];
    });
    if (robots.length > MOST_NAMES) names.push(` and ${robots.length - MOST_NAMES} more`);
    const item = element("li", "", element("p", "", ...names, names.length ? ": " : "", trouble), element("p", "quiet", remedy));
    if (buttons.includes(control)) item.append(remedyButton(control, robots[0]));
    return item;
  });
}

function remedyButton(control, robot) {
  if (control === "forget") {
    return confirmingButton(`Forget ${robot}`, `Is ${robot} off the floor?`, () => order("forget", { robot }));
  }
  if (control === "unload") {
    return confirmingButton(`Unload ${robot}`, `Is the load off ${robot}?`, () => order("unload", { robot }));
  }
  const button = element("button", "small", `Resume ${robot}`);
  button.addEventListener("click", () => orderPause("resume", robot));
  return button;
}

export function showRobot({ robots, has_tasks: hasTasks }, selected, { reasons, cannot }, palette) {
  const ids = new Set([...robots.map(({ id }) => id), selected]);
  ids.delete("");
  fill($("robot"), [...ids].sort(naturally), (sorted) =>
    [new Option("Select a robot", ""), ...sorted.map((id) => new Option(id, id))]);
  if ($("robot").value !== selected) $("robot").value = selected;
  const robot = robots.find(({ id }) => id === selected);
  const alive = robot !== undefined && !robot.dead;
  $("hint").hidden = alive;
  $("why").hidden = !alive;
  setText($("hint"), selected ? `${selected} is not alive.` : "Click a robot on the map or in the table.");
  if (!alive) return;

  const doing = [robot.job ?? robot.task ?? "idle", robot.carrying && "carrying", robot.stale && "cut off from the store"];
  fill($("doing"), [palette.of(robot.task), doing.filter(Boolean).join(", ")],
    ([colour, text]) => [swatch(colour), text]);
  setText($("held"), robot.reason ?? "");
  $("held").hidden = $("held-title").hidden = !robot.reason;
  const waiting = robots.filter((other) => other.waits_for === selected).map(({ id }) => id);
  setText($("awaited"), waiting.sort(naturally).join(", "));
  $("awaited").hidden = $("awaited-title").hidden = !waiting.length;
  fill($("cannot"), cannot, () => cannot.map(explained));
  $("cannot").parentElement.hidden = $("cannot-title").hidden = !cannot.length;
  setText($("position"), robot.position ? `${robot.position.map(fixed).join(", ")} m` : "unknown");
  setText($("filter"), robot.filtering ? "acting" : "not acting");
  $("filter").classList.toggle("acting", Boolean(robot.filtering));
  $("reasons").hidden = !reasons || !hasTasks;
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

export function showEvents(events, timeText) {
  const lines = events.toReversed().map(({ time, kind, text }) => [timeText(time), kind, text]);
  fill($("events"), lines, () => lines.map(([time, kind, text]) => {
    const tag = element("b", "", kind);
    tag.dataset.kind = kind;
    return element("li", "", element("time", "", time), tag, element("span", "", text));
  }));
}
