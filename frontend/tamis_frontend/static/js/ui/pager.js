// A searchable, paged list that keeps itself up to date. Its search and page live in the address.

import { setQuery } from "../router.js";
import { isActive } from "../service/http.js";
import { get } from "../service/routes.js";
import { debounce, h, latest, refill, row, stack } from "./dom.js";
import { count } from "./format.js";
import { failure } from "./states.js";

const PAGE_SIZE = 25;
// One request for the whole page: a browser allows only six event streams to one service.
const BUSY_MILLISECONDS = 700;
const IDLE_MILLISECONDS = 5000;

/** `filters` are the route's query and `draw(page)` gives the content. */
export function pagedList({ path, filters, query, signal, draw }) {
  const element = stack();
  const next = latest(signal);
  let page = Math.max(1, parseInt(query.get("page")) || 1);
  let shown, timer;

  async function refresh() {
    clearTimeout(timer);
    const own = next();
    let wait = IDLE_MILLISECONDS;
    try {
      const found = await get(path, { ...filters, limit: PAGE_SIZE, offset: (page - 1) * PAGE_SIZE }, own);
      if (found.items.length === 0 && page > 1) return change({}, Math.max(1, Math.ceil(found.total / PAGE_SIZE)));
      // Left alone when nothing changed, so that selected text and the pointer's target survive. Ages move by the minute.
      const state = JSON.stringify([found, filters, Math.floor(Date.now() / 60_000)]);
      if (state !== shown) refill(element, draw(found), controls(found));
      shown = state;
      if (found.items.some(isActive)) wait = BUSY_MILLISECONDS;
    } catch (error) {
      if (own.aborted) return;
      shown = null;
      refill(element, failure(error, refresh));
    }
    timer = setTimeout(() => (document.hidden ? null : refresh()), wait);
  }

  function change(changes, toPage = 1) {
    Object.assign(filters, changes);
    page = toPage;
    setQuery({ ...changes, page: page > 1 ? page : null });
    return refresh();
  }

  function controls({ offset, items, total }) {
    if (total <= PAGE_SIZE) return null;
    const step = (text, by, disabled) =>
      h("button", { type: "button", disabled, "data-focus": text, onclick: () => change({}, page + by) }, text);
    const last = offset + items.length;
    const place = h("span", { class: "muted small" }, `${count(offset + 1)} to ${count(last)} of ${count(total)}`);
    return h(
      "nav",
      { class: "row spread", "aria-label": "Pages" },
      place,
      row(step("Previous", -1, page === 1), step("Next", 1, last >= total)),
    );
  }

  function searchBox(label) {
    const search = debounce((text) => change({ search: text }), 200, signal);
    const oninput = (event) => search(event.target.value.trim());
    return h("input", {
      type: "search",
      placeholder: label,
      "aria-label": label,
      value: filters.search ?? "",
      oninput,
    });
  }

  signal.addEventListener("abort", () => clearTimeout(timer));
  document.addEventListener("visibilitychange", () => document.hidden || refresh(), { signal });
  return { element, refresh, change, searchBox };
}
