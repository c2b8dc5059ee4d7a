// The table of a study: one row for each setting, with standard errors.

import { swatch } from "../../plots/style.js";
import { address } from "../../router.js";
import { h, hint } from "../../ui/dom.js";
import { DASH, bytes, likelihood, number, plural, seconds } from "../../ui/format.js";
import { table } from "../../ui/table.js";

const MOST_COMPARED = 20;

/** `sorting` is as for `table`; without a key the rows keep the study's order. */
export function resultsTable(rows, sorting) {
  const figure = (title, key, show, showError, descending) =>
    rows.some((each) => each[key] != null) && {
      title,
      sort: key,
      descending,
      class: "number",
      cell: (each) => [
        show(each[key]),
        each[`${key}_se`] != null && h("span", { class: "muted small" }, ` ± ${showError(each[`${key}_se`])}`),
      ],
    };
  const rough = (value) => number(value, 2);
  const columns = [
    { title: "Setting", class: "name setting", names: true, cell: nameCell },
    { title: "Replicates", class: "number optional", cell: (each) => `${each.replicates} of ${each.planned}` },
    figure("RMS error", "rms", number, rough),
    figure("MSE", "mse", number, rough),
    figure("Log-likelihood", "log_likelihood", likelihood, rough, true),
    figure("Elapsed", "elapsed_s", seconds, (value) => seconds(Number(value.toPrecision(2)))),
    figure("Speed-up", "speedup", (value) => (value == null ? DASH : `${number(value, 3)}×`), rough, true),
    figure("Moved", "bytes_between_islands", bytes, bytes),
  ];
  const { key, descending } = sorting;
  const order = (a, b) => (a[key] == null) - (b[key] == null) || (a[key] - b[key]) * (descending ? -1 : 1);
  return table("Results of the study", columns, key ? rows.toSorted(order) : rows, sorting);
}

function nameCell(each) {
  const ids = each.runs.filter(Boolean).slice(0, MOST_COMPARED);
  const href = ids.length === 1 ? `#/runs/${ids[0]}` : address("/compare", { runs: ids.join(",") });
  return [
    h(
      "a",
      { class: "series-name", href, "data-focus": `row-${ids[0]}` },
      swatch({ ...each.look, marked: true }),
      each.name,
    ),
    each.failed > 0 && [" ", h("span", { class: "badge failed" }, `${each.failed} failed`)],
    each.oversubscribed && [" ", h("span", { class: "badge caution" }, "more ranks than cores")],
    each.warnings.length > 0 &&
      h(
        "details",
        { class: "row-warnings small" },
        h("summary", null, plural(each.warnings.length, "warning")),
        each.warnings.map((warning) => hint(warning.message)),
      ),
    each.errors.length > 0 && h("p", { class: "fault" }, each.errors[0]),
  ];
}
