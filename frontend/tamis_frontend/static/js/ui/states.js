// What a view shows while it waits, when it has nothing, and when something went wrong.

import { fill, h, latest, link, row } from "./dom.js";
import { icon } from "./icons.js";

export const loading = (text = "Loading…") =>
  h("div", { class: "state loading", role: "status" }, h("div", { class: "spinner" }), h("p", null, text));

export const empty = (title, text, ...actions) =>
  h(
    "div",
    { class: "state" },
    icon("chart"),
    h("h2", null, title),
    h("p", null, text),
    actions.length > 0 && row(actions),
  );

export function failure(error, retry) {
  // Only a fault of the dashboard itself has no status.
  if (error.status === undefined) console.error(error);
  const title = { 0: "The service is not answering", 404: "Not found" }[error.status] ?? "This could not be shown";
  const isLasting = [404, 422].includes(error.status);
  return h(
    "div",
    { class: "state failed", role: "alert" },
    icon("alert"),
    h("h2", null, title),
    h("p", null, error.message),
    row(
      retry && !isLasting && h("button", { type: "button", onclick: retry }, "Try again"),
      isLasting && link("#/runs", "Back to the runs"),
    ),
  );
}

const NOTICE_TITLES = { info: "Note", warning: "Warning", error: "Error" };

export const notice = (kind, text, title = NOTICE_TITLES[kind]) =>
  h("div", { class: `notice ${kind}`, role: kind === "error" ? "alert" : null }, h("strong", null, title), " ", text);

/**
 * A part of a page that `build(signal)` fills, with its own loading and error states.
 * `refresh()` builds it again and keeps the old content on screen meanwhile.
 */
export function region(signal, build) {
  const element = h("div", { class: "stack" }, loading());
  const next = latest(signal);
  async function refresh() {
    const own = next();
    try {
      const content = await build(own);
      if (!own.aborted) fill(element, content);
    } catch (error) {
      if (!own.aborted) fill(element, failure(error, refresh));
    }
  }
  refresh();
  return Object.assign(element, { refresh });
}
