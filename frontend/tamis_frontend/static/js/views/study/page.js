// One study. Its table and plots fill in as the runs end.

import { scoreCards } from "../../plots/scores.js";
import { nth } from "../../plots/style.js";
import { address, go, setQuery } from "../../router.js";
import { follow, isActive, url } from "../../service/http.js";
import { get } from "../../service/routes.js";
import { card, debounce, fill, h, hint, latest, link, pageHead, refill, row, stack } from "../../ui/dom.js";
import { ago, plural, titleOf } from "../../ui/format.js";
import { icon } from "../../ui/icons.js";
import { empty, notice } from "../../ui/states.js";
import { badge, finishedRuns, progressBar, studyProgress } from "../../ui/status.js";
import { tabs } from "../../ui/tabs.js";
import { STUDY, cancelOrDelete } from "../actions.js";
import { overlayCards } from "../compare/overlay.js";
import { settingText, settingsCard } from "../compare/settings.js";
import { resultsTable } from "./results.js";

const MOST_OVERLAID = 12;
const MOST_COMPARED = 20;
const REDRAW_MILLISECONDS = 1500;

export async function render({ root, params: [id], query, signal }) {
  let study = await get(`/studies/${id}`, {}, signal);
  const top = stack();
  const trouble = stack();
  const results = stack();
  const changes = new EventTarget();
  const sort = query.get("sort") ?? "";
  const sorting = { key: sort.replace("-", ""), descending: sort.startsWith("-"), onChange: onSort };

  function onSort(key, descending) {
    Object.assign(sorting, { key, descending });
    setQuery({ sort: `${descending ? "-" : ""}${key}` });
    draw();
  }

  function draw() {
    refill(
      top,
      head(study),
      study.description && h("p", { class: "muted small measure" }, study.description),
      study.warnings.map((each) => notice("warning", each.message)),
    );
    refill(results, resultsTable(styled(study), sorting));
  }

  /** A tab that `build(rows, signal)` fills again whenever `depends(rows)` has changed. */
  const liveTab = (key, title, depends, build) => ({
    key,
    title,
    build: (own) =>
      live(
        changes,
        own,
        () => depends(styled(study)),
        (inner) => build(styled(study), inner),
      ),
  });
  const started = (rows) => rows.map((each) => each.replicates > 0);
  const list = [
    liveTab(
      "scores",
      "Accuracy and cost",
      (rows) => rows.map((each) => each.replicates),
      (rows, own) => h("div", { class: "pair" }, scoreCards(rows, own)),
    ),
    liveTab("estimates", "Estimates", (rows) => started(rows).slice(0, MOST_OVERLAID), overlays),
    liveTab("settings", "Settings", started, settings),
  ];

  draw();
  const about = "Means over the replicates, with their standard errors.";
  const csv = h(
    "a",
    { class: "button", href: url(`/studies/${id}`, { format: "csv" }), download: "" },
    icon("download"),
    "CSV",
  );
  const views = tabs("Views of the study", list, {
    selected: query.get("tab"),
    onSelect: (tab) => setQuery({ tab }),
    signal,
  });
  fill(root, top, trouble, card({ title: "Results", about, tools: csv }, results), views);
  if (!isActive(study)) return;
  const onChange = (next) => {
    study = next;
    draw();
    changes.dispatchEvent(new CustomEvent("change", { detail: isActive(study) }));
  };
  follow(`/studies/${id}`, signal, onChange, (error) =>
    fill(trouble, error && notice("warning", error.message, "Progress is not arriving.")),
  );
}

function head(study) {
  const line = row(
    badge(study.status),
    study.counts.failed > 0 && badge("failed", `${plural(study.counts.failed, "run")} failed`),
    h(
      "span",
      { class: "muted" },
      `${isActive(study) ? `${studyProgress(study)} runs have ended` : plural(study.counts.total, "run")} · ${ago(study.created_at)}`,
    ),
  );
  const runs = link(address("/runs", { study: study.id }), "Its runs");
  runs.dataset.focus = "runs";
  return [
    pageHead(titleOf(study, "Study"), line, runs, cancelOrDelete(STUDY, study, { onDeleted: () => go("/studies") })),
    isActive(study) && progressBar(finishedRuns(study), study.counts.total, "Progress"),
  ];
}

/** The rows, each with a look. A group forms one line in the plots: rows alike but for their size, or else in name or method. */
function styled({ rows, study }) {
  const keys = Object.keys(study.vary ?? {});
  const describe = (each, skipped) =>
    [
      each.variant,
      ...keys
        .filter((key) => key !== skipped)
        .map((key) => `${key.split(".").at(-1)}=${settingText(each.settings[key])}`),
    ]
      .filter(Boolean)
      .join(", ");
  const along =
    ["filter.particles", "filter.members", "filter.points"].find((key) => keys.includes(key)) ?? keys.at(-1);
  const candidates = [
    (each) => describe(each, along) || each.method,
    (each) => each.name.split(",")[0],
    (each) => each.method,
  ].map((groupOf) => rows.map(groupOf));
  const joinsSome = (names) => new Set(names).size < rows.length;
  const groups = candidates.find(joinsSome) ?? candidates[0];
  const distinct = [...new Set(groups)];
  const apartFromRanks = (each) => JSON.stringify({ ...each.settings, ranks: undefined });
  const firstAlike = (each) => rows.find((other) => apartFromRanks(other) === apartFromRanks(each));
  return rows.map((each, index) => ({
    ...each,
    group: groups[index],
    look: nth(distinct.indexOf(groups[index])),
    work: describe(firstAlike(each), "ranks"),
  }));
}

/** Plots cost far more than the table, so they follow the changes at a walk. */
function live(changes, signal, depends, build) {
  const element = stack();
  const next = latest(signal);
  let shown, isDue;
  async function draw() {
    isDue = false;
    const state = depends();
    if (JSON.stringify(state) === shown) return;
    shown = JSON.stringify(state);
    const own = next();
    const waiting = empty(
      "No run has succeeded yet",
      "Each result appears here as its run ends. The table above names any that failed.",
    );
    try {
      const content = state.some(Boolean) ? await build(own) : h("div", { class: "card" }, waiting);
      if (!own.aborted) fill(element, content);
    } catch (error) {
      if (!own.aborted) fill(element, notice("error", error.message));
    }
  }
  const drawSoon = debounce(draw, REDRAW_MILLISECONDS, signal);
  function onChange({ detail: isStillActive }) {
    if (!isStillActive) return draw();
    if (!isDue) drawSoon();
    isDue = true;
  }
  changes.addEventListener("change", onChange, { signal });
  draw();
  return element;
}

/** The first replicate of each row that has one. They all saw the same data. */
async function firstReplicates(all, most, signal) {
  const rows = all.filter((each) => each.replicates > 0).slice(0, most);
  const found = await get("/compare", { runs: rows.map((each) => each.runs[0]).join(",") }, signal);
  const note = hint(
    `The first replicate of ${all.length > most ? `the first ${most} rows. To choose others, tick them under “Its runs”` : "each row"}.`,
  );
  // The table's colours, with a dash for each row that shares one. Where all share one, colour is free to tell them apart.
  const place = (each) => rows.filter(({ group }) => group === each.group).indexOf(each);
  const look = (each) =>
    all.every(({ group }) => group === each.group) ? nth(place(each)) : { ...each.look, dash: nth(place(each)).dash };
  return {
    ...found,
    note,
    runs: found.runs.map((run, index) => ({ ...run, label: rows[index].name, look: look(rows[index]) })),
  };
}

async function overlays(rows, signal) {
  const { runs, shared_states: shared, note } = await firstReplicates(rows, MOST_OVERLAID, signal);
  return [overlayCards(runs, shared, signal), note];
}

async function settings(rows, signal) {
  const { runs, settings: given, note } = await firstReplicates(rows, MOST_COMPARED, signal);
  return [
    settingsCard(
      runs,
      given.filter(({ key }) => key !== "name"),
      { hasResults: false },
    ),
    note,
  ];
}
