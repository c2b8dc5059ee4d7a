// Fitted parameters, and how the search or the chains got to them.

import { chart } from "../../plots/chart.js";
import { curve, stacked } from "../../plots/series.js";
import { axis, legend, nth, tint } from "../../plots/style.js";
import { address } from "../../router.js";
import { card, h, link } from "../../ui/dom.js";
import { DASH, count, likelihood, number, percent, seconds } from "../../ui/format.js";
import { facts, table } from "../../ui/table.js";
import { notAsked } from "./parts.js";

const METHODS = {
  if2: "Iterated filtering (IF2)",
  direct: "Direct optimisation",
  pmmh: "Particle marginal Metropolis-Hastings",
};
const MOST_PANELS = 8;

export function build(run, _query, signal) {
  const { fit } = run;
  if (!fit) {
    const text =
      "This run used the parameters as they were typed. Give bounds for those you do not know, and Tamis estimates them from the data.";
    return notAsked(run, "fit", "No parameters were fitted", text, "Run again with a fit");
  }
  const bounds = run.spec.fit.parameters;
  const names = Object.keys(fit.parameters);
  const noun = fit.posterior ? "Chain" : "Start";
  const about = "The estimates on the other tabs use these values.";
  const reuse = link(address(`/new/run/${run.id}`, { add: "fitted" }), "Use in a new run");
  const summary = facts([
    ["Method", METHODS[fit.method] ?? fit.method],
    ["Log-likelihood", likelihood(fit.log_likelihood)],
    ["Its Monte Carlo error", run.method === "kalman" ? "None: exact" : `± ${number(fit.log_likelihood_se, 2)}`],
    fit.acceptance_rate != null && ["Proposals accepted", percent(fit.acceptance_rate)],
    ["Time to fit", seconds(fit.elapsed_s)],
  ]);
  const traceAbout = fit.posterior
    ? "Chains that have mixed overlap, with no drift. The shaded warm-up is left out of the figures."
    : "Starts that end together have probably found the best values. If they end apart, the data may not pin a parameter down.";
  return [
    h(
      "div",
      { class: "pair" },
      card(
        { title: "Fitted parameters", about, tools: reuse },
        table("Fitted parameters", parameterColumns(fit, bounds), names),
      ),
      card({ title: "The fit" }, summary),
    ),
    fit.trace?.length > 0 &&
      card(
        { title: "Trace", about: traceAbout },
        legend(fit.trace.map((_, index) => [traceLook(fit.trace, index), `${noun} ${index + 1}`])),
        traceChart(fit, names.slice(0, MOST_PANELS), noun, signal),
      ),
    !fit.posterior &&
      fit.starts?.length > 1 &&
      card({ title: "Where each start ended" }, startsTable(fit.starts, names)),
  ];
}

function parameterColumns({ parameters, posterior }, bounds) {
  const span = (ends) => ends?.map((end) => number(end)).join(" to ") ?? DASH;
  const ofPosterior = (title, cell) => posterior && { title, class: "number", cell: (name) => cell(posterior[name]) };
  return [
    { title: "Parameter", names: true, cell: (name) => name },
    {
      title: posterior ? "Median" : "Estimate",
      class: "number",
      cell: (name) => h("strong", null, number(parameters[name], 5)),
    },
    ofPosterior("95% interval", ({ low, high }) => span([low, high])),
    ofPosterior("R-hat", (each) => each.r_hat?.toFixed(3) ?? DASH),
    ofPosterior("Effective draws", (each) => count(each.ess)),
    !posterior && { title: "Bounds", class: "number muted", cell: (name) => span(bounds[name]) },
  ];
}

function startsTable(starts, names) {
  const columns = [
    { title: "Start", names: true, cell: (start) => starts.indexOf(start) + 1 },
    { title: "Log-likelihood", class: "number", cell: (start) => likelihood(start.log_likelihood) },
    ...names.map((name) => ({ title: name, class: "number", cell: (start) => number(start.parameters[name], 5) })),
  ];
  return table("Starts", columns, starts);
}

/** Early values can be thousands below the best, and would flatten the part that matters. */
function nearTheBest(trace) {
  const values = trace
    .flatMap((each) => each.log_likelihood)
    .filter((value) => value != null)
    .sort((a, b) => a - b);
  const best = values.at(-1);
  const depth = Math.max(10, 3 * (best - values[values.length >> 1]));
  return best - values[0] > depth ? { range: [best - depth, best + depth / 15] } : {};
}

/** Dashes would blur a long, jagged chain. */
const traceLook = (trace, index) =>
  trace[0].log_likelihood.length > 300 ? { ...nth(index), dash: "solid", width: 0.8 } : nth(index);

function traceChart({ trace, warm_up: warmUp }, names, noun, signal) {
  const lines = (valuesOf) =>
    trace.map((each, index) => {
      const values = valuesOf(each) ?? [];
      const look = traceLook(trace, index);
      return curve(
        values.map((_, kept) => kept * (each.every ?? 1)),
        values,
        look,
        `${noun} ${index + 1}`,
      );
    });
  function scale(name) {
    const values = trace.flatMap((each) => each.parameters[name]).sort((a, b) => a - b);
    return values[0] > 0 && values.at(-1) / values[0] > 100 ? { type: "log", dtick: 1, tickformat: "~g" } : {};
  }
  const panels = () => [
    { title: "Log-likelihood", traces: lines((each) => each.log_likelihood), axis: nearTheBest(trace) },
    ...names.map((name) => ({
      title: name,
      traces: lines((each) => each.parameters[name]),
      axis: scale(name),
    })),
  ];
  const options = {
    label: "Log-likelihood and parameters by iteration",
    height: 70 + 160 * (names.length + 1),
    signal,
  };
  return chart(options, () => {
    const { traces, layout } = stacked(panels(), axis("Iteration"));
    const zone = { type: "rect", x0: 0, x1: warmUp, yref: "paper", y0: 0, y1: 1, layer: "below", line: { width: 0 } };
    return { traces, layout: { ...layout, shapes: warmUp ? [{ ...zone, fillcolor: tint("grey", 0.12) }] : [] } };
  });
}
