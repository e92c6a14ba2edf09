// Elements are built from text nodes only, so a name can never become markup.

export const $ = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

export function swatch(colour) {
  const made = element("i", "swatch");
  made.style.background = colour;
  return made;
}

export function setText(target, text) {
  if (target.textContent !== String(text)) target.textContent = text;
}

const shown = new WeakMap();

/** Rebuild `target` only if `content` changed, which keeps its scroll, focus and selection. */
export function fill(target, content, build) {
  const key = JSON.stringify(content);
  if (shown.get(target) === key) return;
  shown.set(target, key);
  target.replaceChildren(...build(content));
}

export const own = (object, name) => (Object.hasOwn(object, name) ? object[name] : undefined);

const kept = new WeakMap();

/**
 * Show an element for each of `items`, after any head that `target` has. An element lasts as long
 * as its key does, so that a click on it is not lost to an update.
 */
export function keep(target, items, keyOf, build, update = () => {}) {
  const old = kept.get(target) ?? new Map();
  const wanted = new Map(items.map((item) => [keyOf(item), item]));
  for (const [key, made] of old) if (!wanted.has(key)) made.remove();
  const now = new Map();
  let next = target.tHead ? target.tHead.nextElementSibling : target.firstElementChild;
  for (const [key, item] of wanted) {
    const made = old.get(key) ?? build(item);
    update(made, item);
    now.set(key, made);
    if (made === next) next = next.nextElementSibling;
    else target.insertBefore(made, next);
  }
  kept.set(target, now);
}

export const naturally = new Intl.Collator("en", { numeric: true }).compare;
export const fixed = (value) => value.toFixed(2).replace(/^-(?=0\.00)/, "").replace("-", "−");

const PATIENCE_MS = 5000;

/** The server's answer, or null if there is none. */
export async function fetchJson(route, query) {
  try {
    const answer = await fetch(`${route}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
    return answer.ok ? await answer.json() : null;
  } catch {
    return null;
  }
}
