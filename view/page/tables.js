// The table of robots, which is filtered here, and that of jobs, of which the server sends a page.

import { $, element, fetchJson, fixed, keep, naturally, setText, swatch } from "./dom.js";
import { confirmingButton, order } from "./orders.js";

const MOST_ROBOTS = 200;
const REFRESH_MS = 500;

const cells = (count) => Array.from({ length: count }, () => element("td"));

/** Cells cut long text short, so each has the whole of it as its tip. */
function write(cell, text) {
  setText(cell, text);
  if (cell.title !== text) cell.title = text;
}

export function showRobots({ robots }, selected, palette, select) {
  const search = $("find-robot").value.trim().toLowerCase();
  const described = robots.map((robot) => ({
    ...robot,
    texts: [robot.activity ?? "", robot.job ?? robot.task ?? "", robot.waits_for ?? "", robot.reason ?? ""],
  }));
  const found = described
    .filter(({ id, texts }) => [id, ...texts].some((text) => text.toLowerCase().includes(search)))
    .sort((a, b) => naturally(a.id, b.id));
  const activities = robots.map(({ activity }) => activity).filter(Boolean);
  const tally = [...new Set(activities)].sort().map((kind) => `${activities.filter((one) => one === kind).length} ${kind}`);
  write($("robot-tally"), found.length > MOST_ROBOTS ? `the first ${MOST_ROBOTS} of ${found.length}` : tally.join(", "));
  keep($("robots").tBodies[0], found.slice(0, MOST_ROBOTS), ({ id }) => id, ({ id }) => {
    const row = element("tr", "", element("td", "", element("button", "name", swatch(""), id)), ...cells(4));
    row.addEventListener("click", () => select(id));
    return row;
  }, (row, robot) => {
    row.classList.toggle("selected", robot.id === selected);
    if (row.dataset.state !== robot.texts[0]) row.dataset.state = robot.texts[0];
    row.querySelector(".swatch").style.background = palette.of(robot.task);
    robot.texts.forEach((text, index) => write(row.cells[index + 1], text));
  });
}

export class JobTable {
  #state = "";
  #page = { start: 0, total: 0, size: 0 };
  #start = 0;
  #asked = 0;
  #due = 0;
  #mayCancel = false;

  constructor() {
    const turnTo = (start) => {
      this.#start = Math.max(0, start);
      $("jobs").parentElement.scrollTop = 0;
      this.refresh();
    };
    for (const tab of $("states").children) {
      tab.addEventListener("click", () => {
        this.#state = tab.value;
        for (const other of $("states").children) other.ariaPressed = other === tab;
        turnTo(0);
      });
    }
    $("find-job").addEventListener("input", () => turnTo(0));
    $("earlier").addEventListener("click", () => turnTo(this.#page.start - this.#page.size));
    $("later").addEventListener("click", () => turnTo(this.#page.start + this.#page.size));
  }

  show({ picture: { job_counts: counts }, buttons }) {
    const total = Object.values(counts).reduce((sum, count) => sum + count);
    this.#mayCancel = buttons.includes("cancel");
    $("queue").hidden = !total;
    for (const tab of $("states").children) setText(tab.lastChild, counts[tab.value] ?? total);
    if (total && performance.now() >= this.#due) this.refresh();
  }

  async refresh() {
    const asked = ++this.#asked;
    this.#due = Infinity;
    const page = await fetchJson("jobs", { state: this.#state, search: $("find-job").value.trim(), start: this.#start });
    if (asked !== this.#asked) return;
    this.#due = performance.now() + REFRESH_MS;
    if (!page) return;
    const { start, lines, total } = (this.#page = page);
    setText($("rows"), total ? `${start + 1}–${start + lines.length} of ${total}` : "None");
    $("earlier").disabled = start === 0;
    $("later").disabled = start + lines.length >= total;
    // A result is cleared, not cancelled, so a job that ends gets a new row with a new button.
    const key = (line) => JSON.stringify([line.name, line.status.stops, hasEnded(line), line.listed && this.#mayCancel]);
    keep($("jobs"), lines, key, (line) => this.#newRows(line), fillRows);
  }

  #newRows(line) {
    const row = element("tr", "", ...cells(7));
    if (line.listed && this.#mayCancel) {
      const [label, question] = hasEnded(line) ? ["Clear", "Clear it?"] : ["Cancel", "Cancel it?"];
      row.lastChild.append(confirmingButton(label, question, async () => {
        await order("cancel", { job: line.name });
        this.refresh();
      }));
    }
    return element("tbody", "", row, element("tr", "why", Object.assign(element("td"), { colSpan: 7 })));
  }
}

const hasEnded = ({ status: { state } }) => state === "done" || state === "failed";
const place = ({ x, y }) => [x, y].map((axis) => fixed(axis).replace(/\.?0+$/, "")).join(", ");

export const timeOfDay = (moment) => new Date(moment).toLocaleTimeString([], { hourCycle: "h23" });

function span(from, to) {
  const seconds = Math.max(0, Math.round((new Date(to) - new Date(from)) / 1000));
  return seconds < 120 ? `${seconds} s` : `${Math.round(seconds / 60)} min`;
}

function fillRows({ rows: [row, why] }, { name, status }) {
  const { state, robots, reason, stops, sent, started, ended, reported_by: reporter } = status;
  const texts = [
    name,
    state,
    robots.join(", "),
    stops.map(place).join(" → "),
    sent ? timeOfDay(sent) : "",
    started && ended ? span(started, ended) : "",
  ];
  texts.forEach((text, index) => write(row.cells[index], text));
  row.dataset.state = state;
  const notes = [reason, reporter && `reported by ${reporter}`].filter(Boolean);
  setText(why.cells[0], notes.join("; "));
  why.hidden = !notes.length;
}
