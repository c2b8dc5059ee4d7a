// Tables that scroll sideways inside their card, and lists of figures.

import { h } from "./dom.js";

/**
 * Each column is {title, cell(item), class, sort, names}: `sort` is its key in `sorting`
 * ({key, descending, onChange}), and `names` marks the column that names each row.
 */
export function table(label, columns, items, sorting) {
  function heading(column) {
    if (!sorting || !column.sort) return h("th", { scope: "col", class: column.class }, column.title);
    const isSorted = sorting.key === column.sort;
    const onclick = () => sorting.onChange(column.sort, isSorted ? !sorting.descending : Boolean(column.descending));
    const arrow = isSorted && h("span", { "aria-hidden": true }, sorting.descending ? "↓" : "↑");
    return h(
      "th",
      {
        scope: "col",
        class: column.class,
        "aria-sort": isSorted ? `${sorting.descending ? "de" : "a"}scending` : null,
      },
      h("button", { type: "button", onclick, "data-focus": `sort-${column.sort}` }, column.title, arrow),
    );
  }
  const cell = (column, item) =>
    h(column.names ? "th" : "td", { class: column.class, scope: column.names ? "row" : null }, column.cell(item));
  const shown = columns.filter(Boolean);
  const head = h("thead", null, h("tr", null, shown.map(heading)));
  const body = h(
    "tbody",
    null,
    items.map((item) =>
      h(
        "tr",
        null,
        shown.map((column) => cell(column, item)),
      ),
    ),
  );
  return h("div", { class: "scroll" }, h("table", { "aria-label": label }, head, body));
}

export const unseen = (text) => h("span", { class: "unseen" }, text);

/** Headline figures, each [name, value, note]. */
export function figures(entries) {
  const tile = ([name, value, note]) =>
    h("div", null, h("dt", null, name), h("dd", null, value), note && h("dd", { class: "hint" }, note));
  return h("dl", { class: "figures" }, entries.filter(Boolean).map(tile));
}

/** Lesser figures, each [name, value]. */
export const facts = (entries) =>
  h(
    "dl",
    { class: "facts" },
    entries.filter(Boolean).map(([name, value]) => [h("dt", null, name), h("dd", null, value)]),
  );
