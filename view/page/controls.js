// The buttons of the header and of the selected robot, the form for a new job, and those of a replay.

import { $, setText } from "./dom.js";
import { order, orderPause, refuse, unsent } from "./orders.js";

const EVERYBODY = "_all";

let living = [];
let playing = false;
let scrubbing = false;

/** "4, 7.5" as a point; null if it is none. */
function readPlace(text) {
  const parts = text.replaceAll("−", "-").split(",").map((part) => (part.trim() ? Number(part) : NaN));
  return parts.length === 2 && parts.every(Number.isFinite) ? parts : null;
}

/** While the form is open, clicks on the map fill in its two places in turn. */
function wireJobForm(map, onSent) {
  const [form, from, to] = [$("new-job"), $("from"), $("to")];
  let aimed = from;
  const mark = () => map.markPlaces([["pick", readPlace(from.value)], ["drop", readPlace(to.value)]]);
  const aim = (field) => {
    aimed = field;
    setText($("aim"), `Click on the map where to ${field === from ? "pick" : "drop"}, or type x, y in metres.`);
  };
  const onPoint = (point) => {
    aimed.value = point.map((axis) => axis.toFixed(2)).join(", ");
    aim(aimed === from ? to : from);
    mark();
  };
  const open = (wanted) => {
    form.reset();
    form.hidden = !wanted;
    map.onPoint = wanted ? onPoint : null;
    map.canvas.classList.toggle("aiming", wanted);
    aim(from);
    mark();
    if (wanted) form.scrollIntoView({ block: "nearest" });
  };
  for (const field of [from, to]) field.addEventListener("focus", () => aim(field));
  form.addEventListener("input", mark);
  $("job").addEventListener("click", () => open(form.hidden));
  $("close-job").addEventListener("click", () => open(false));
  addEventListener("keydown", ({ key }) => key === "Escape" && open(false));
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const wrong = [from, to].find((field) => !readPlace(field.value));
    if (wrong) return refuse(`"${wrong.value}" is no place: write x, y in metres, like 4, 7.5`);
    $("send").disabled = true;
    const obeyed = await order("job", {
      job: $("job-name").value.trim(),
      start: readPlace(from.value),
      end: readPlace(to.value),
      priority: Number($("priority").value),
      robot: $("job-robot").value.trim(),
    });
    $("send").disabled = false;
    if (!obeyed) return;
    open(false);
    onSent();
  });
}

export function wireControls(selected, map, onJobSent) {
  wireJobForm(map, onJobSent);
  const onClick = (id, act) => $(id).addEventListener("click", act);
  onClick("kill", () => {
    const anyone = living[Math.floor(Math.random() * living.length)];
    order("kill", { robot: living.includes(selected()) ? selected() : anyone });
  });
  for (const action of ["pause", "resume"]) {
    onClick(action, async () => (await orderPause(action)) && showPause(action === "pause"));
    onClick(`${action}-robot`, () => orderPause(action, selected()));
  }
  for (const action of ["add", "cargo"]) onClick(action, () => order(action));
  onClick("play", () => order(playing ? "pause" : "play"));
  for (const action of ["seek", "speed"]) {
    $(action).addEventListener("input", () => order(action, { value: Number($(action).value) }));
  }
  $("seek").addEventListener("pointerdown", () => (scrubbing = true));
  for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => (scrubbing = false));
}

export function showControls({ buttons, playback, picture, needs_token: needsToken }, selected) {
  living = (picture?.robots ?? []).filter((robot) => !robot.dead).map((robot) => robot.id);
  const paused = picture?.paused ?? [];
  $("buttons").hidden = !buttons.length;
  for (const button of document.querySelectorAll("#buttons button, #steering button")) {
    button.hidden = !buttons.includes(button.id);
  }
  $("steering").hidden = !buttons.includes("kill");
  $("token").hidden = !needsToken;
  $("kill").disabled = !living.length;
  setText($("kill"), living.includes(selected) ? `Kill ${selected}` : "Kill a robot");
  showPause(paused.includes(EVERYBODY));
  $("robot-buttons").hidden = !buttons.includes("pause") || !(living.includes(selected) || paused.includes(selected));
  $("resume-robot").disabled = !paused.includes(selected);
  setText($("pause-robot"), `Pause ${selected}`);
  setText($("resume-robot"), `Resume ${selected}`);
  showPlayback(playback);
}

function showPause(isPaused) {
  $("paused").hidden = $("resume").disabled = !isPaused;
}

function showPlayback(playback) {
  $("playback").hidden = !playback;
  if (!playback) return;
  playing = playback.playing;
  setText($("play"), playing ? "Pause" : "Play");
  setText($("end"), `${playback.end.toFixed(0)} s`);
  if (unsent || scrubbing) return;
  Object.assign($("seek"), { min: playback.start, max: playback.end, value: playback.time });
  if (Number($("speed").value) !== playback.speed) $("speed").value = playback.speed;
}
