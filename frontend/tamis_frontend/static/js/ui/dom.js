// Builds elements. Strings only ever become text nodes: nothing in the dashboard parses HTML.

const SVG = "http://www.w3.org/2000/svg";
const PROPERTIES = new Set(["value", "checked"]);

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

function build(element, attributes, children) {
  element.append(...present(children));
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (value == null) continue;
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name === "style") for (const rule of Object.entries(value)) element.style.setProperty(...rule);
    else if (PROPERTIES.has(name) && element.tagName !== "PROGRESS") element[name] = value;
    else if (name.startsWith("aria-") || typeof value !== "boolean") element.setAttribute(name, value);
    else element.toggleAttribute(name, value);
  }
  return element;
}

/** An HTML element. Children may be nested lists; null, false and "" are left out. */
export const h = (tag, attributes, ...children) => build(document.createElement(tag), attributes, children);
export const svg = (tag, attributes, ...children) => build(document.createElementNS(SVG, tag), attributes, children);

export function fill(element, ...children) {
  element.replaceChildren(...present(children));
  return element;
}

/** As `fill`, but the keyboard, and any half-typed text, stay on the control with the same `data-focus`. */
export function refill(element, ...children) {
  const old = document.activeElement;
  const key = element.contains(old) && old.dataset.focus;
  fill(element, ...children);
  const twin = key && element.querySelector(`[data-focus="${CSS.escape(key)}"]`);
  if (!twin) return;
  twin.focus({ preventScroll: true });
  if (old.type === "text" && twin.type === "text") {
    twin.value = old.value;
    twin.setSelectionRange(old.selectionStart, old.selectionEnd);
  }
}

let ids = 0;
export const newId = () => `part-${++ids}`;

export const link = (href, text, kind = "") => h("a", { href, class: `button ${kind}` }, text);
export const row = (...children) => h("div", { class: "row" }, children);
export const stack = (...children) => h("div", { class: "stack" }, children);
export const hint = (...children) => h("p", { class: "hint" }, children);

export function card({ title, about, tools }, ...children) {
  const words = h("div", null, h("h2", null, title), about && h("p", { class: "muted small" }, about));
  return h("section", { class: "card stack" }, h("header", null, words, tools && row(tools)), children);
}

export function pageHead(title, about, ...actions) {
  document.title = `${title} · Tamis`;
  const below = typeof about === "string" ? h("p", { class: "muted" }, about) : about;
  return h("div", { class: "page-head" }, stack(h("h1", null, title), below), row(actions));
}

/** `action`, run once the calls have paused, and never after `signal` aborts. */
export function debounce(action, milliseconds, signal) {
  let timer;
  signal.addEventListener("abort", () => clearTimeout(timer));
  return (...values) => {
    clearTimeout(timer);
    if (!signal.aborted) timer = setTimeout(action, milliseconds, ...values);
  };
}

/** A source of signals in which each new one aborts the last, so that a slow reply cannot overwrite a newer one. */
export function latest(signal) {
  let current;
  return () => {
    current?.abort();
    current = new AbortController();
    return AbortSignal.any([signal, current.signal]);
  };
}
