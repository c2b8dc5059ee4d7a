// Several runs on one time axis: their estimates, and their errors. Each run carries its `label` and `look`.

import { chart } from "../../plots/chart.js";
import { curve, estimateTraces, stacked, timeAxis, truthTrace } from "../../plots/series.js";
import { KINDS, TRUTH, kindTag, legend } from "../../plots/style.js";
import { currentQuery, setQuery } from "../../router.js";
import { POINTS, get } from "../../service/routes.js";
import { card, h, hint } from "../../ui/dom.js";
import { picker, tick } from "../../ui/fields.js";
import { region } from "../../ui/states.js";
import { chosenIn } from "../run/names.js";
import { partSelect, stateParts } from "../run/parts.js";

const runLegend = (runs, ...more) => legend([...runs.map((run) => [run.look, run.label]), ...more]);

export function overlayCards(all, shared, signal) {
  const finished = all.filter((run) => run.contents?.rows);
  // Dates and plain numbers cannot share an axis.
  const runs = finished.filter((run) => run.contents.dates === finished[0].contents.dates);
  if (runs.length === 0) return null;
  const withTruth = runs.filter((run) => run.contents.truth.length > 0);
  return [
    estimatesCard(runs, shared, runs.length < all.length, signal),
    withTruth.length > 0 && errorCard(withTruth, signal),
  ];
}

function estimatesCard(runs, shared, isPartial, signal) {
  if (shared.length === 0)
    return card({ title: "Estimates", about: "These runs have no state in common, so there is nothing to overlay." });
  const query = currentQuery();
  const parts = stateParts(runs[0]).filter((part) => runs.every((run) => run.contents.parts.includes(part)));
  const view = {
    state: chosenIn(query, "state", shared, shared)[0],
    part: chosenIn(query, "part", parts, parts)[0],
    bands: query.get("bands") ?? (runs.length <= 2 ? "on" : "off"),
  };
  const change = (changes) => {
    Object.assign(view, changes);
    setQuery(changes);
    body.refresh();
  };
  const body = region(signal, async (own) => {
    const { state, part, bands } = view;
    const found = await Promise.all(
      runs.map((run) => get(`/runs/${run.id}/${part}`, { states: state, points: POINTS }, own)),
    );
    const truthAt = found.findIndex((series) => truthTrace(series, state).length > 0);
    const isOneTruth = new Set(found.map((series) => truthTrace(series, state)[0]?.y.at(-1))).size === 1;
    function figure() {
      const each = found.map((series, index) => estimateTraces(series, state, runs[index].look, runs[index].label));
      const traces = [
        ...each.flatMap(({ band }) => (bands === "on" ? band : [])),
        ...truthTrace(found[truthAt], state),
        ...each.flatMap(({ mean }) => mean),
      ];
      return stacked([{ title: state, traces }], timeAxis(runs[0].contents.dates));
    }
    return [
      h(
        "div",
        { class: "row wide" },
        kindTag(part),
        runLegend(runs, truthAt >= 0 && [TRUTH, isOneTruth ? "Truth" : `Truth of ${runs[truthAt].label}`]),
      ),
      chart({ label: `${KINDS[part].title} ${state} in each run`, height: 380, signal: own }, figure),
    ];
  });
  const tools = [
    partSelect(parts, view.part, (part) => change({ part })),
    tick("Bands", view.bands === "on", (isOn) => change({ bands: isOn ? "on" : "off" })),
  ];
  return card(
    { title: "Estimates", tools },
    shared.length > 1 && picker("State", shared, [view.state], ([state]) => change({ state })),
    body,
    isPartial && hint("Runs with no estimates, or with another kind of time axis, are left out."),
  );
}

function errorCard(runs, signal) {
  const body = region(signal, async (own) => {
    const found = await Promise.all(runs.map((run) => get(`/runs/${run.id}/rms`, { points: POINTS }, own)));
    const traces = () =>
      found.map(({ time, rms }, index) => curve(time, rms, { ...runs[index].look, width: 1.4 }, runs[index].label));
    const figure = () =>
      stacked(
        [{ title: "RMS error", traces: traces(), axis: { rangemode: "tozero" } }],
        timeAxis(runs[0].contents.dates),
      );
    return chart({ label: "RMS error over time in each run", height: 280, signal: own }, figure);
  });
  return card(
    { title: "RMS error over time", about: "Of the filtered mean, over every state with a truth." },
    runLegend(runs),
    body,
  );
}
