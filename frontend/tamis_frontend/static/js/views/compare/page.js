// Compares the runs that the address names.

import { scoreCards } from "../../plots/scores.js";
import { nth } from "../../plots/style.js";
import { address, reload } from "../../router.js";
import { isActive } from "../../service/http.js";
import { get } from "../../service/routes.js";
import { card, debounce, fill, h, link, pageHead } from "../../ui/dom.js";
import { count, number, plural, shorten, titleOf } from "../../ui/format.js";
import { empty, notice } from "../../ui/states.js";
import { table } from "../../ui/table.js";
import { overlayCards } from "./overlay.js";
import { runLink, settingText, settingsCard } from "./settings.js";

const MOST_DISTANCES = 15;

export async function render({ root, query, signal }) {
  const ids = [...new Set(query.get("runs")?.split(",").filter(Boolean))];
  if (ids.length === 0) {
    const text = "Tick two or more in the list of runs, then press Compare.";
    return fill(
      root,
      pageHead("Compare"),
      h("div", { class: "card" }, empty("No runs are chosen", text, link("#/runs", "Choose runs", "primary"))),
    );
  }
  const found = await get("/compare", { runs: ids.join(",") }, signal);
  const names = labels(found);
  const runs = found.runs.map((run, index) => ({ ...run, label: names[index], look: nth(index) }));
  const waiting = runs.filter(isActive);
  if (waiting.length > 0) reloadWhenOneEnds(waiting, signal);
  const shared = new Set(runs.map((run) => run.name)).size === 1 && runs[0].name;
  fill(
    root,
    pageHead(
      `Compare ${plural(runs.length, "run")}`,
      shared || null,
      link(address("/runs", { ticked: ids.join(",") }), "Change the runs"),
    ),
    found.unfair.length > 0 &&
      notice("warning", found.unfair.map((each) => each.message).join(" "), "Compare with care."),
    waiting.length > 0 &&
      notice("info", `Still to finish: ${waiting.map((run) => run.label).join(", ")}. This page updates by itself.`),
    overlayCards(runs, found.shared_states, signal),
    h("div", { class: "pair" }, scoreCards(scores(runs, found.differences), signal), distances(runs, found.distances)),
    settingsCard(runs, found.settings),
  );
}

function reloadWhenOneEnds(waiting, signal) {
  const look = debounce(
    async () => {
      const now = await get("/compare", { runs: waiting.map((run) => run.id).join(",") }, signal).catch(() => null);
      if (now && !now.runs.every(isActive) && !signal.aborted) reload();
      else look();
    },
    1500,
    signal,
  );
  look();
}

/** Short names that tell the runs apart: their own, or else the settings in which they differ. */
function labels({ runs, differences }) {
  const isDistinct = (names) => new Set(names).size === names.length;
  const kinds = (names) => new Set(names).size;
  let names = runs.map((run) => (kinds(runs.map((each) => each.name)) > 1 ? shorten(titleOf(run), 60) : ""));
  const first = ["filter.method", "filter.particles", "filter.members", "ranks"].filter((key) => key in differences);
  for (const key of new Set([...first, ...Object.keys(differences)])) {
    const texts = differences[key].map((value) => (value == null ? "" : settingText(value)));
    if (isDistinct(names) || texts.some((text) => text.length > 24)) continue;
    const word = key === "filter.method" ? "" : `${key.split(".").at(-1)} `;
    const longer = names.map((name, index) => [name, texts[index] && word + texts[index]].filter(Boolean).join(", "));
    if (kinds(longer) > kinds(names)) names = longer;
  }
  names = names.map((name, index) => name || shorten(titleOf(runs[index]), 60));
  return isDistinct(names) ? names : names.map((name, index) => `${name} (${index + 1})`);
}

function scores(runs, differences) {
  const entries = runs
    .filter((run) => run.status === "succeeded")
    .map((run) => ({ ...run.summary, name: run.label, group: run.label, look: run.look }));
  const isSameWork = Object.keys(differences).every((key) => ["ranks", "name", "description"].includes(key));
  const [fewest] = entries.toSorted((a, b) => a.ranks - b.ranks);
  return isSameWork
    ? entries.map((each) => ({ ...each, work: "", speedup: fewest.elapsed_s / each.elapsed_s }))
    : entries;
}

function distances(runs, pairs) {
  // With many runs, each against the first says enough.
  const shown = pairs.filter(
    (pair) => pair.rms != null && (pairs.length <= MOST_DISTANCES || pair.runs.includes(runs[0].id)),
  );
  const columns = [
    {
      title: "Between",
      names: true,
      cell: (pair) => pair.runs.map((id) => h("div", null, runLink(runs.find((run) => run.id === id)))),
    },
    { title: "RMS gap", class: "number", cell: (pair) => number(pair.rms, 3) },
    { title: "In sd", class: "number", cell: (pair) => number(pair.in_sd, 2) },
    { title: "Largest", class: "number optional", cell: (pair) => number(pair.max, 3) },
    { title: "Rows", class: "number optional", cell: (pair) => count(pair.rows) },
  ];
  const about = "Between the filtered means. A gap well under one standard deviation rarely matters.";
  return shown.length > 0 && card({ title: "Distance between estimates", about }, table("Distances", columns, shown));
}
