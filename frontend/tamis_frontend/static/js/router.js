// Maps the address after # to a view. A view exports render({root, params, query, signal});
// `signal` aborts when the user leaves, which ends its requests, timers and plots.

import { fill, h, link } from "./ui/dom.js";
import { empty, failure, loading } from "./ui/states.js";

function here() {
  const [path, ...rest] = location.hash.slice(1).split("?");
  return { path: path.replace(/(.)\/$/, "$1") || "/", query: new URLSearchParams(rest.join("?")) };
}

function withChanges(query, changes) {
  for (const [key, value] of Object.entries(changes)) {
    query.delete(key);
    for (const each of [value].flat()) if (each != null && each !== "") query.append(key, each);
  }
  const text = query.toString().replaceAll("%2C", ",");
  return text && `?${text}`;
}

export const address = (path, query = {}) => `#${path}${withChanges(new URLSearchParams(), query)}`;
export const currentQuery = () => here().query;

export function go(path, query) {
  location.hash = address(path, query);
}

/** Record the state of the view in the address, without drawing it again. Null removes a key. */
export function setQuery(changes) {
  const { path, query } = here();
  history.replaceState(null, "", `#${path}${withChanges(query, changes)}`);
}

export function reload() {
  dispatchEvent(new HashChangeEvent("hashchange"));
}

export function startRouter(main, routes, prepare) {
  let current;

  async function show() {
    const isFirst = !current;
    current?.abort();
    current = new AbortController();
    const { signal } = current;
    const { path, query } = here();
    const route = routes.find((each) => each.path.test(path));
    for (const item of document.querySelectorAll("[data-section]")) {
      item.ariaCurrent = item.dataset.section === route?.section ? "page" : null;
    }
    const root = h("div", { class: "stack" }, loading());
    fill(main, root);
    document.title = "Tamis";
    if (!isFirst) {
      scrollTo(0, 0);
      main.focus({ preventScroll: true });
    }
    if (!route) {
      fill(root, empty("There is no such page", "Check the address, or start from the runs.", link("#/runs", "Runs")));
      return;
    }
    try {
      const [view] = await Promise.all([route.load(), prepare(route)]);
      signal.throwIfAborted();
      await view.render({ root, params: path.match(route.path).slice(1), query, signal });
    } catch (error) {
      if (!signal.aborted) fill(root, failure(error, reload));
    }
  }

  addEventListener("hashchange", show);
  show();
}
