// The buttons of a run that the server owns, and those of a replay.

import { $, setText } from "./dom.js";

const REFUSAL_MS = 6000;
const EVERYBODY = "_all";

let living = [];
let pauseTarget = "";
let resumeTarget = "";
let playing = false;
let refusalTimer;
let sending = Promise.resolve();
let unsent = 0;
let scrubbing = false;

/** Orders go one at a time, so that they are obeyed in the order given. */
function order(action, details = () => ({})) {
  unsent++;
  sending = sending.then(async () => {
    try {
      const answer = await fetch("order", { method: "POST", body: JSON.stringify({ action, ...details() }) });
      if (!answer.ok) refuse(await answer.text());
    } catch {
      refuse("The server cannot be reached.");
    }
    unsent--;
  });
}

function refuse(text) {
  setText($("refusal"), text);
  $("refusal").hidden = false;
  clearTimeout(refusalTimer);
  refusalTimer = setTimeout(() => ($("refusal").hidden = true), REFUSAL_MS);
}

/** Two clicks on the map give a job's stops. Escape, or the button again, gives it up. */
function wireJobs(map) {
  const ask = (text, onPoint) => {
    setText($("job"), text);
    map.onPoint = onPoint;
    map.canvas.classList.toggle("aiming", Boolean(onPoint));
  };
  const rest = () => ask("Add a job", null);
  const begin = () => ask("Click where to pick", (start) => ask("Click where to drop", (end) => {
    order("job", () => ({ start, end }));
    rest();
  }));
  $("job").addEventListener("click", () => (map.onPoint ? rest() : begin()));
  addEventListener("keydown", ({ key }) => key === "Escape" && rest());
}

export function wireControls(selected, map) {
  wireJobs(map);
  $("kill").addEventListener("click", () => {
    const anyone = living[Math.floor(Math.random() * living.length)];
    const robot = living.includes(selected()) ? selected() : anyone;
    order("kill", () => ({ robot }));
  });
  $("pause").addEventListener("click", () => order("pause", () => ({ robot: pauseTarget })));
  $("resume").addEventListener("click", () => order("resume", () => ({ robot: resumeTarget })));
  $("add").addEventListener("click", () => order("add"));
  $("cargo").addEventListener("click", () => order("cargo"));
  $("play").addEventListener("click", () => order(playing ? "pause" : "play"));
  for (const action of ["seek", "speed"]) {
    $(action).addEventListener("input", () => order(action, () => ({ value: Number($(action).value) })));
  }
  $("seek").addEventListener("pointerdown", () => (scrubbing = true));
  for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => (scrubbing = false));
}

export function showControls({ buttons, playback, picture }, selected) {
  living = (picture?.robots ?? []).filter((robot) => !robot.dead).map((robot) => robot.id);
  $("buttons").hidden = !buttons.length;
  for (const button of $("buttons").children) button.hidden = !buttons.includes(button.id);
  $("kill").disabled = !living.length;
  setText($("kill"), living.includes(selected) ? `Kill ${selected}` : "Kill a robot");
  const paused = picture?.paused ?? [];
  pauseTarget = living.includes(selected) ? selected : "";
  resumeTarget = paused.includes(selected) ? selected : paused.includes(EVERYBODY) ? "" : paused[0];
  setText($("pause"), `Pause ${pauseTarget || "all"}`);
  setText($("resume"), `Resume ${resumeTarget || "all"}`);
  $("resume").disabled = !paused.length;
  $("playback").hidden = !playback;
  if (!playback) return;
  playing = playback.playing;
  setText($("play"), playing ? "Pause" : "Play");
  setText($("end"), `${playback.end.toFixed(0)} s`);
  if (unsent || scrubbing) return;
  Object.assign($("seek"), { min: playback.start, max: playback.end, value: playback.time });
  if (Number($("speed").value) !== playback.speed) $("speed").value = playback.speed;
}
