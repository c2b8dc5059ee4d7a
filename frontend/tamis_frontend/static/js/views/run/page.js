// One run: its progress while it lasts, then its figures and a tab for each kind of result.

import { address, currentQuery, go, setQuery } from "../../router.js";
import { follow, isActive } from "../../service/http.js";
import { get } from "../../service/routes.js";
import { fill, h, link, pageHead, row } from "../../ui/dom.js";
import { ago, count, likelihood, number, plural, seconds, titleOf } from "../../ui/format.js";
import { empty, failure, notice } from "../../ui/states.js";
import { badge } from "../../ui/status.js";
import { figures } from "../../ui/table.js";
import { tabs } from "../../ui/tabs.js";
import { RUN, cancelOrDelete } from "../actions.js";
import { estimatesTab } from "./estimates.js";
import { arraysOf } from "./names.js";
import { progressCard } from "./progress.js";

export async function render({ root, params: [id], signal }) {
  async function show() {
    const run = await get(`/runs/${id}`, { inline: false }, signal);
    if (!isActive(run)) return fill(root, head(run), outcome(run), run.summary && summary(run), results(run, signal));
    const progress = progressCard(signal);
    const onChange = (item) => {
      if (!isActive(item)) return show().catch((error) => signal.aborted || fill(root, failure(error, show)));
      root.querySelector(".badge").replaceWith(badge(item.status));
      progress.show(item);
    };
    fill(root, head(run), progress.element, warnings(run));
    progress.show(run);
    follow(`/runs/${id}`, signal, onChange, progress.showTrouble);
  }
  await show();
}

function head(run) {
  const about = [
    run.method,
    run.size && plural(run.size, run.spec?.filter?.members ? "member" : "particle"),
    ago(run.created_at),
  ];
  const line = row(
    badge(run.status),
    h("span", { class: "muted" }, about.filter(Boolean).join(" · ")),
    run.parent_id && h("a", { href: `#/runs/${run.parent_id}` }, "Continues an earlier run"),
    run.study_id && h("a", { href: `#/studies/${run.study_id}` }, "Part of a study"),
  );
  return pageHead(
    titleOf(run),
    line,
    link(`#/new/run/${run.id}`, "Edit and run again"),
    link(address("/runs", { ticked: run.id, study: run.study_id }), "Compare"),
    link(address("/studies/new", { run: run.id }), "Study"),
    cancelOrDelete(RUN, run, { onDeleted: () => go("/runs") }),
  );
}

const warnings = (run) => run.warnings.map((warning) => notice("warning", warning.message));

function outcome(run) {
  const mend = h("a", { href: `#/new/run/${run.id}` }, "Edit and run again");
  const kept = run.contents?.rows ? " The estimates made before it stopped are below. " : " ";
  return [
    run.status === "failed" && notice("error", [run.error?.message, kept, mend], "The run failed."),
    warnings(run),
  ];
}

const summary = ({ summary: found, contents }) =>
  figures([
    [
      "Log-likelihood",
      likelihood(found.log_likelihood),
      found.log_likelihood == null ? "Not given for this run" : "Higher fits better",
    ],
    ["RMS error", number(found.rms), found.rms == null ? "Needs a known truth" : "Against the truth"],
    ["Elapsed", seconds(found.elapsed_s), `Filtering, on ${plural(found.ranks ?? 1, "rank")}`],
    found.min_ess != null && ["Lowest sample size", number(found.min_ess, 2), "Effective particles"],
    [
      "Rows",
      count(found.steps),
      contents && `${plural(contents.states.length, "state")}, ${count(contents.observed.length)} observed`,
    ],
  ]);

function results(run, signal) {
  const contents = run.contents?.rows ? run.contents : null;
  // Each tab's code is fetched when it is first opened.
  const tab = (key, title, load) => ({
    key,
    title,
    build: async (own) => (await load()).build(run, currentQuery(), own),
  });
  const list = [
    contents && { key: "estimates", title: "Estimates", build: (own) => estimatesTab(run, currentQuery(), own) },
    contents && arraysOf(contents.states).length > 0 && tab("heatmap", "Heat map", () => import("./heatmap.js")),
    contents?.states.length > 1 && tab("track", "Track", () => import("./track.js")),
    contents && tab("regions", "Regions", () => import("./regions.js")),
    (contents || run.fit) && tab("fit", "Fit", () => import("./fit.js")),
    contents && tab("checking", "Model check", () => import("./checking.js")),
    contents && tab("diagnostics", "Diagnostics", () => import("./diagnostics.js")),
    run.status === "succeeded" && tab("live", "Live data", () => import("./live.js")),
    tab("spec", "Spec and downloads", () => import("./export.js")),
  ].filter(Boolean);
  const stopped = run.status === "cancelled" && h("div", { class: "card" }, cancelled(run));
  const onSelect = (key) => setQuery({ tab: key === "estimates" ? null : key });
  return [stopped, tabs("Results", list, { selected: currentQuery().get("tab"), onSelect, signal })];
}

const cancelled = (run) =>
  empty(
    "This run was cancelled",
    "Its spec is kept, so it can be started again as it is or with changes.",
    link(`#/new/run/${run.id}`, "Start again"),
  );
