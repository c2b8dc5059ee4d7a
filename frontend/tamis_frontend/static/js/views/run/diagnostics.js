// The health and the cost of a run: sample size, error over time, time by phase, and how the data was read.

import { chart } from "../../plots/chart.js";
import { curve, stacked, timeAxis } from "../../plots/series.js";
import { KINDS, legend } from "../../plots/style.js";
import { POINTS, get } from "../../service/routes.js";
import { card, h, hint } from "../../ui/dom.js";
import { bytes, count, percent, seconds, sentence } from "../../ui/format.js";
import { progressBar } from "../../ui/status.js";
import { facts, table, unseen } from "../../ui/table.js";

const SPREAD = { title: "Spread that the filter claims", colour: "blue", dash: "solid", width: 1.3 };
const ERROR = { title: "RMS error against the truth", colour: "text", dash: "solid", width: 1 };

export async function build(run, _query, signal) {
  const { contents, summary } = run;
  const [series, errors] = await Promise.all([
    get(`/runs/${run.id}/estimates`, { states: contents.states[0], points: POINTS }, signal),
    get(`/runs/${run.id}/rms`, { points: POINTS }, signal),
  ]);
  const overTime = (title, traces) =>
    chart({ label: `${title} over time`, height: 250, signal }, () =>
      stacked([{ title, traces: traces(), axis: { rangemode: "tozero" } }], timeAxis(contents.dates)),
    );
  const sampleSize =
    series.ess?.some((value) => value != null) &&
    card(
      {
        title: "Effective sample size",
        about: "How many particles carry the estimate at each row. Where it falls to a handful, use more.",
      },
      overTime("Effective particles", () => [
        curve(series.time, series.ess, { ...KINDS.estimates, width: 1.3 }, "Effective particles"),
      ]),
    );
  const spread = card(
    {
      title: errors.rms ? "Error and spread" : "Spread",
      about: `Of the filtered estimates, over all states.${errors.rms ? " An error well above the spread means the filter is too sure." : ""}`,
    },
    legend([[SPREAD], errors.rms && [ERROR]]),
    overTime("Root mean square", () => [
      ...(errors.rms ? [curve(errors.time, errors.rms, ERROR, "Error")] : []),
      curve(errors.time, errors.spread, SPREAD, "Spread"),
    ]),
  );
  return [sampleSize, spread, summary && h("div", { class: "pair" }, phases(summary), details(run))];
}

function phases(summary) {
  const entries = Object.entries(summary.phases ?? {}).sort((a, b) => b[1] - a[1]);
  const total = entries.reduce((sum, [, time]) => sum + time, 0) || 1;
  const columns = [
    { title: "Phase", class: "narrow", names: true, cell: ([name]) => sentence(name) },
    { title: unseen("Bar"), cell: ([name, time]) => progressBar(time, total, `Share of ${name}`) },
    { title: "Time", class: "number narrow", cell: ([, time]) => seconds(time) },
    {
      title: "Share",
      class: "number narrow muted",
      cell: ([, time]) => percent(Math.round((1000 * time) / total) / 1000),
    },
  ];
  return card({ title: "Time by phase" }, table("Time by phase", columns, entries));
}

function details({ summary, spec, reading, attempts }) {
  const list = facts([
    ["Compiling", seconds(summary.compile_s)],
    ["Ranks", count(summary.ranks)],
    ["Moved between islands", bytes(summary.bytes_between_islands)],
    summary.byte_hops != null && ["Bytes times torus hops", bytes(summary.byte_hops)],
    summary.smooth_lag != null && ["Smoothing lag", `${count(summary.smooth_lag)} rows`],
    ["Seed", JSON.stringify(spec.seed)],
    attempts > 1 && ["Attempts", attempts],
    reading?.summary && ["Data", reading.summary],
  ]);
  return card(
    { title: "Details" },
    list,
    reading?.notes?.map((note) => hint(note)),
  );
}
