// Runs as columns: their results and settings, with a switch that keeps only the rows that differ.

import { swatch } from "../../plots/style.js";
import { currentQuery, setQuery } from "../../router.js";
import { card, fill, h } from "../../ui/dom.js";
import { tick } from "../../ui/fields.js";
import { DASH, bytes, likelihood, number, seconds, sentence, shorten } from "../../ui/format.js";
import { unseen } from "../../ui/table.js";
import { showValue } from "../editor/values.js";

const RESULTS = [
  ["Status", (run) => sentence(run.status)],
  ["RMS error", (run) => number(run.summary?.rms)],
  ["Log-likelihood", (run) => likelihood(run.summary?.log_likelihood)],
  ["Elapsed", (run) => seconds(run.summary?.elapsed_s)],
  ["Lowest sample size", (run) => number(run.summary?.min_ess, 2)],
  ["Moved between islands", (run) => bytes(run.summary?.bytes_between_islands)],
];

export const settingText = (value) => (typeof value === "string" ? value.trim() : showValue(value)) || DASH;

export const runLink = (run) => h("a", { class: "series-name", href: `#/runs/${run.id}` }, swatch(run.look), run.label);

export function settingsCard(runs, settings, { hasResults = true } = {}) {
  const results = RESULTS.map(([key, figure]) => ({ key, texts: runs.map(figure) })).map((each) => ({
    ...each,
    differs: new Set(each.texts).size > 1,
  }));
  const given = settings.map(({ key, values, differs }) => ({
    key: h("code", null, key),
    texts: values.map((value) => shorten(settingText(value), 600)),
    differs,
  }));
  const body = h("tbody");

  function group(title, rows, isNarrowed) {
    const shown = rows.filter((each) => each.differs || (!isNarrowed && each.texts.some((text) => text !== DASH)));
    const line = ({ key, texts, differs }) =>
      h(
        "tr",
        { class: differs && !isNarrowed ? "differs" : null },
        h("th", { scope: "row" }, key, differs && unseen(" (differs)")),
        texts.map((text) => h("td", null, text)),
      );
    const colspan = runs.length + 1;
    return [
      h("tr", { class: "group" }, h("th", { colspan, scope: "colgroup" }, title)),
      shown.length > 0 ? shown.map(line) : h("tr", null, h("td", { colspan, class: "muted" }, "No differences")),
    ];
  }

  const draw = (isNarrowed) =>
    fill(body, hasResults && group("Results", results, isNarrowed), group("Settings", given, isNarrowed));
  const isNarrowed = runs.length > 1 && currentQuery().get("rows") !== "all";
  const onSwitch = (isOn) => {
    setQuery({ rows: isOn ? null : "all" });
    draw(isOn);
  };
  draw(isNarrowed);
  const head = h(
    "thead",
    null,
    h(
      "tr",
      null,
      h("td"),
      runs.map((run) => h("th", { scope: "col" }, runLink(run))),
    ),
  );
  return card(
    { title: "Side by side", tools: tick("Differences only", isNarrowed, onSwitch, { role: "switch" }) },
    h(
      "div",
      { class: "scroll" },
      h("table", { class: "comparison", "aria-label": "Results and settings of each run" }, head, body),
    ),
  );
}
