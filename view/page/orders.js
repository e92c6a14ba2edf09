// Sending orders to the server, with the token where one is needed, and showing its refusals.

import { $, element, setText } from "./dom.js";

const REFUSAL_MS = 8000;
const CONFIRM_MS = 5000;

const queues = new Map();
let refusalTimer;
export let unsent = 0;

/** Resolves to whether it was obeyed. Orders of one `queue` are obeyed in the order given. */
export function order(action, details = {}, queue = "") {
  unsent++;
  const obeyed = Promise.resolve(queues.get(queue)).then(() => send({ action, ...details })).finally(() => unsent--);
  queues.set(queue, obeyed);
  return obeyed;
}

/** A pause never waits behind an order of another kind. */
export const orderPause = (action, robot = "") => order(action, { robot }, "pauses");

async function send(body) {
  const token = $("token").value.trim();
  const headers = /^[!-~]+$/.test(token) ? { Authorization: `Bearer ${token}` } : {};
  try {
    const answer = await fetch("order", { method: "POST", headers, body: JSON.stringify(body) });
    if (answer.status === 401) $("token").focus();
    if (!answer.ok) refuse(await answer.text());
    return answer.ok;
  } catch {
    refuse("The server cannot be reached.");
    return false;
  }
}

export function refuse(text) {
  setText($("refusal"), text);
  $("refusal").hidden = false;
  clearTimeout(refusalTimer);
  refusalTimer = setTimeout(() => ($("refusal").hidden = true), REFUSAL_MS);
}

/** For what cannot be undone: the first click asks `question`, and a second one acts. */
export function confirmingButton(label, question, act) {
  const button = element("button", "small", label);
  let timer;
  const ask = (asking) => {
    clearTimeout(timer);
    button.classList.toggle("asking", asking);
    setText(button, asking ? question : label);
    if (asking) timer = setTimeout(() => ask(false), CONFIRM_MS);
  };
  button.addEventListener("click", ({ detail: clicks }) => {
    // A double click is no answer to the question.
    if (clicks > 1) return;
    const confirmed = button.classList.contains("asking");
    ask(!confirmed);
    if (confirmed) act();
  });
  return button;
}

// It is kept for this tab only, so that a reload does not ask again.
$("token").value = sessionStorage.getItem("token") ?? "";
$("token").addEventListener("input", () => sessionStorage.setItem("token", $("token").value));
