// States over time: filtered, smoothed and forecast, with their bands, the truth and the data.

import { chart } from "../../plots/chart.js";
import {
  bandMeaning,
  dataTrace,
  estimateTraces,
  stacked,
  stackedHeight,
  timeAxis,
  truthTrace,
} from "../../plots/series.js";
import { DATA, KINDS, TRUTH, colour, tint } from "../../plots/style.js";
import { setQuery } from "../../router.js";
import { POINTS, get } from "../../service/routes.js";
import { fill, h, hint, latest, row, stack } from "../../ui/dom.js";
import { field, picker, textInput } from "../../ui/fields.js";
import { count } from "../../ui/format.js";
import { notice } from "../../ui/states.js";
import { chosenIn } from "./names.js";
import { askAlso, layerSwitches, stateLayers, zoomHint } from "./parts.js";

const MOST_PANELS = 6;

export async function estimatesTab(run, query, signal) {
  const { contents } = run;
  const known = [...new Set([...contents.states, ...contents.observed])];
  const view = {
    names: chosenIn(query, "state", known, firstNames(contents)).slice(0, MOST_PANELS),
    start: query.get("start"),
    end: query.get("end"),
    hidden: new Set(query.getAll("hide")),
  };
  const plot = chart({ label: "Estimates", height: stackedHeight(view.names.length), signal, onZoom });
  const caption = hint();
  const trouble = stack();
  const next = latest(signal);
  let found;

  async function update(changes) {
    Object.assign(view, changes);
    const own = next();
    try {
      found = await fetchSeries(run, view, own);
      const isEmpty = [found.estimates, found.forecast, found.data].every((series) => !series?.time.length);
      fill(
        trouble,
        isEmpty &&
          notice("info", `No row lies in that range. The data runs from ${contents.first} to ${contents.last}.`),
      );
      draw();
    } catch (error) {
      if (!own.aborted) fill(trouble, notice("error", error.message));
    }
  }

  function draw() {
    if (!found) return;
    const shown = found;
    const rows = shown.estimates ?? shown.data;
    const thinned =
      rows?.rows > rows?.time.length &&
      ` ${count(rows.time.length)} of ${count(rows.rows)} rows are drawn, extremes kept.`;
    const zone = String(contents.first).endsWith("Z") && " Times are in UTC.";
    fill(
      caption,
      `Lines are means and bands are ${bandMeaning(contents.levels)}.`,
      thinned,
      zone,
      zoomHint(),
      offers(run),
    );
    const label = `${shown.names.join(", ")} over time`;
    plot.show(() => figure(contents, shown, view), { height: stackedHeight(shown.names.length), label });
  }

  function setRange(start, end) {
    [from.value, to.value] = [start ?? "", end ?? ""];
    setQuery({ start, end });
    update({ start, end });
  }

  function onZoom(range) {
    setRange(...(range ?? [null, null]));
  }

  const onchange = () => setRange(from.value.trim() || null, to.value.trim() || null);
  const from = textInput(view.start, null, { placeholder: contents.first, onchange });
  const to = textInput(view.end, null, { placeholder: contents.last, onchange });
  const onPick = (names) => {
    setQuery({ state: names });
    update({ names });
  };
  const layers = [...stateLayers(run), contents.truth.length > 0 && ["truth", TRUTH], ["data", DATA]];
  const onLayers = () => {
    setQuery({ hide: [...view.hidden] });
    draw();
  };

  update({});
  const range = row(field("From", from, { inline: true }), field("to", to, { inline: true }));
  return h(
    "section",
    { class: "card stack" },
    h("div", { class: "row spread" }, picker("Variables to plot", known, view.names, onPick, MOST_PANELS), range),
    layerSwitches(layers, view.hidden, onLayers),
    trouble,
    plot,
    caption,
  );
}

/** The first states; and one of a few observed variables, if none of those states has its data drawn on it. */
function firstNames({ states, observed, measures }) {
  const names = states.slice(0, states.length > 4 ? 2 : 4);
  const hasData = Object.values(measures).some((state) => names.includes(state));
  return hasData || observed.length > 8 ? names : [...new Set([...observed.slice(0, 1), ...names.slice(0, 3)])];
}

function dataOn({ states, measures }, name) {
  return states.includes(name)
    ? Object.keys(measures)
        .filter((observed) => measures[observed] === name)
        .slice(0, 4)
    : [name];
}

async function fetchSeries(run, { names, start, end }, signal) {
  const { contents } = run;
  const states = names.filter((name) => contents.states.includes(name));
  const wanted = {
    estimates: states,
    smoothed: contents.parts.includes("smoothed") ? states : [],
    forecast: contents.parts.includes("forecast") ? names : [],
    observations: [...new Set(names.flatMap((name) => dataOn(contents, name)))],
  };
  const ask = ([part, chosen]) =>
    chosen.length > 0 ? get(`/runs/${run.id}/${part}`, { states: chosen, start, end, points: POINTS }, signal) : null;
  const [estimates, smoothed, forecast, data] = await Promise.all(Object.entries(wanted).map(ask));
  return { names, estimates, smoothed, forecast, data };
}

function figure(contents, found, { hidden, start, end }) {
  const parts = ["estimates", "smoothed", "forecast"].filter((part) => !hidden.has(part));
  const panels = found.names.map((name) => {
    const estimates = parts.map((part) => estimateTraces(found[part], name, KINDS[part]));
    const data = hidden.has("data")
      ? []
      : dataOn(contents, name).map((each) => dataTrace(found.data.time, found.data.values[each], each));
    const truth = hidden.has("truth") ? [] : truthTrace(found.estimates, name);
    return {
      title: name,
      traces: [...estimates.flatMap((each) => each.band), ...data, ...truth, ...estimates.flatMap((each) => each.mean)],
    };
  });
  const asTime = (text) => (contents.dates ? text : Number(text));
  const { traces, layout } = stacked(
    panels,
    timeAxis(contents.dates, start && end ? { range: [start, end].map(asTime) } : {}),
  );
  const future = parts.includes("forecast") ? found.forecast?.time.at(-1) : null;
  if (future != null) markFuture(layout, contents.last, future);
  return { traces, layout };
}

/** Shades and names the time after the last row, so that a forecast cannot pass for an estimate. */
function markFuture(layout, last, end) {
  const { colour: name, title } = KINDS.forecast;
  const span = { xref: "x", yref: "paper", x0: last, y0: 0, y1: 1, layer: "below" };
  layout.shapes = [
    { ...span, type: "rect", x1: end, fillcolor: tint(name, 0.06), line: { width: 0 } },
    { ...span, type: "line", x1: last, line: { color: tint(name, 0.6), width: 1 } },
  ];
  const place = { x: end, y: 0, yref: "paper", xanchor: "right", yanchor: "bottom", showarrow: false };
  layout.annotations.push({ ...place, text: `<b>${title}</b>`, font: { color: colour(name) } });
}

function offers(run) {
  const offer = (part, question, text) =>
    !run.contents.parts.includes(part) && h("a", { href: askAlso(run, question) }, text);
  const links = [offer("smoothed", "smooth", "smoothing"), offer("forecast", "forecast", "a forecast")].filter(Boolean);
  return links.length > 0 && [" Run again with ", links[0], links[1] && [" or ", links[1]], "."];
}
