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
