// Checks the model without a truth: predictions against data, each row's likelihood, and calibration.

import { chart } from "../../plots/chart.js";
import { bandMeaning, curve, dataTrace, estimateTraces, stacked, timeAxis } from "../../plots/series.js";
import { DATA, KINDS, axis, colour, legend, tint } from "../../plots/style.js";
import { setQuery } from "../../router.js";
import { POINTS, get } from "../../service/routes.js";
import { card, h, hint } from "../../ui/dom.js";
import { picker } from "../../ui/fields.js";
import { count, percent } from "../../ui/format.js";
import { region } from "../../ui/states.js";
import { table } from "../../ui/table.js";
import { chosenIn } from "./names.js";
import { notAsked } from "./parts.js";

const LOOK = KINDS.predictions;

export function build(run, query, signal) {
  const shares = region(signal, (own) => likelihoodCard(run, own));
  if (!run.contents.parts.includes("predictions")) {
    const text =
      "Predicting each row before it is seen shows whether the model's uncertainty is honest. It needs no truth.";
    return [
      notAsked(run, "predictions", "This run made no predictions", text, "Run again with model checking"),
      shares,
    ];
  }
  return [predictionsCard(run, query, signal), region(signal, (own) => calibrationCards(run, own)), shares];
}

function predictionsCard(run, query, signal) {
  const { observed, dates, levels } = run.contents;
  let [name] = chosenIn(query, "observed", observed, observed);
  const body = region(signal, async (own) => {
    const shown = name;
    const series = await get(
      `/runs/${run.id}/predictions`,
      { states: shown, observations: shown, points: POINTS },
      own,
    );
    return chart({ label: `Predictions of ${shown} against the data`, height: 340, signal: own }, () => {
      const { band, mean } = estimateTraces(series, shown, LOOK);
      const values = series.observations[shown];
      const traces = [...band, dataTrace(series.time, values, shown), ...mean];
      return stacked([{ title: shown, traces, axis: pastTheFirstRows(values, band) }], timeAxis(dates));
    });
  });
  const onPick = ([chosen]) => {
    name = chosen;
    setQuery({ observed: name });
    body.refresh();
  };
  return card(
    {
      title: "Predictions against the data",
      about: `The band is ${bandMeaning(levels)}. Most points should fall inside it, on both sides.`,
    },
    observed.length > 1 && picker("Observed variable", observed, [name], onPick),
    legend([[LOOK, `${LOOK.title} ${LOOK.meaning}`], [DATA]]),
    body,
  );
}

/** A vague initial state makes the first predictions so wide that they would flatten the rest. */
function pastTheFirstRows(data, band) {
  const values = [...data, ...band.flatMap((edge) => edge.y.slice(Math.min(5, data.length >> 2)))].filter(
    (value) => value != null,
  );
  const [low, high] = [Math.min(...values), Math.max(...values)];
  return high > low ? { range: [low - 0.06 * (high - low), high + 0.06 * (high - low)] } : {};
}

async function calibrationCards(run, signal) {
  const found = await get(`/runs/${run.id}/calibration`, { bins: 10 }, signal);
  const about =
    "Where each observation fell within its prediction. Level bars, inside the grey range, mean honest uncertainty.";
  const plot = chart({ label: "Calibration histogram", height: 260, signal }, () => histogram(found));
  const columns = [
    { title: "Central interval", names: true, cell: (each) => percent(each.probability) },
    {
      title: "Share of the data inside",
      class: "number",
      cell: (each) => (each.observed == null ? "–" : percent(each.observed)),
    },
  ];
  const advice =
    "A U shape, or too little inside, means the model is too sure: its noise is too small. A hump means the opposite, and a slope means bias.";
  return h(
    "div",
    { class: "pair" },
    card({ title: "Calibration", about }, plot),
    card(
      { title: "Coverage", about: `Over ${count(found.total)} observed values.` },
      table("Coverage", columns, found.coverage),
      hint(advice),
    ),
  );
}

function histogram({ edges, counts, expected, low, high }) {
  const x = counts.map((_, bin) => (edges[bin] + edges[bin + 1]) / 2);
  const across = { xref: "paper", x0: 0, x1: 1 };
  return {
    traces: [
      {
        type: "bar",
        x,
        y: counts,
        marker: { color: tint(LOOK.colour, 0.75) },
        hovertemplate: "%{y} values<extra></extra>",
      },
    ],
    layout: {
      bargap: 0.12,
      xaxis: axis("Predicted probability of a lower value", { range: [0, 1], showgrid: false }),
      yaxis: axis("Observations", { rangemode: "tozero" }),
      shapes: [
        {
          ...across,
          type: "rect",
          y0: low,
          y1: high,
          layer: "below",
          fillcolor: tint("grey", 0.18),
          line: { width: 0 },
        },
        { ...across, type: "line", y0: expected, y1: expected, line: { color: colour("text"), width: 1, dash: "dot" } },
      ],
    },
  };
}

async function likelihoodCard(run, signal) {
  const series = await get(`/runs/${run.id}/estimates`, { states: run.contents.states[0], points: POINTS }, signal);
  if (!series.log_likelihood?.some((value) => value != null)) return null;
  const panel = () => ({
    title: "Log-likelihood",
    traces: [curve(series.time, series.log_likelihood, { ...LOOK, dash: "solid", width: 1.3 }, "Share")],
  });
  return card(
    {
      title: "Each row's share of the log-likelihood",
      about: "A deep dip is a row that surprised the model: an outlier, or a change that it does not describe.",
    },
    chart({ label: "Log-likelihood by row", height: 240, signal }, () =>
      stacked([panel()], timeAxis(run.contents.dates)),
    ),
  );
}
