// The first rows of the data, and what each column holds.

import { h, hint } from "../../ui/dom.js";
import { count, plural } from "../../ui/format.js";
import { table } from "../../ui/table.js";
import { columnTitle, findColumn } from "./columns.js";

const ROWS = 5;
const MOST_COLUMNS = 40;
const KINDS = { number: "numbers", date: "dates", text: "text", ambiguous: "reads two ways", empty: "empty" };

/** Rows that are part of the spec, described as the service describes a file. */
export function inlineReading(inline) {
  const entries = Object.entries(inline);
  const describe = ([name, values], index) => {
    const example = values.find((value) => value != null);
    const kind = typeof example === "number" ? "number" : /^\d{4}-\d\d/.test(example) ? "date" : "text";
    return { name, position: index + 1, kind, missing: values.filter((value) => value == null).length, examples: [] };
  };
  const rows = entries[0]?.[1].length ?? 0;
  const preview = Array.from({ length: Math.min(ROWS, rows) }, (_, row) =>
    entries.map(([, values]) => String(values[row] ?? "")),
  );
  return { rows, columns: entries.map(describe), preview, summary: plural(rows, "row") };
}

/** `roles` are [column, text] pairs that say what each column is used for. */
export function previewTable({ columns, preview }, roles) {
  const heading = (column) => [
    columnTitle(column),
    roles
      .filter(([wanted]) => findColumn(columns, wanted) === column)
      .map(([, text]) => h("span", { class: "badge running" }, text)),
    hint(KINDS[column.kind] ?? column.kind, column.missing > 0 && `, ${count(column.missing)} missing`),
  ];
  const shown = columns
    .slice(0, MOST_COLUMNS)
    .map((column, index) => ({ title: heading(column), cell: (cells) => cells[index] }));
  const element = table("First rows of the data", shown, preview.slice(0, ROWS));
  element.classList.add("preview");
  return [element, columns.length > MOST_COLUMNS && hint(`The first ${MOST_COLUMNS} columns are shown.`)];
}
