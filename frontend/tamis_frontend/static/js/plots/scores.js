// Plots that set runs, or the rows of a study, against each other.
// Each entry has `name`, `look` and `group`, and figures such as `rms` with `rms_se` beside them.

import { card } from "../ui/dom.js";
import { shorten } from "../ui/format.js";
import { chart } from "./chart.js";
import { plain } from "./plotly.js";
import { axis, colour, legend, line, nth, tint } from "./style.js";

const TITLES = { rms: "RMS error", log_likelihood: "Log-likelihood", elapsed_s: "Elapsed (s)" };

const errorBars = (entries, key) => ({
  array: entries.map((each) => each[`${key}_se`] ?? 0),
  visible: entries.some((each) => each[`${key}_se`]),
  color: colour("text"),
  thickness: 1.2,
  width: 3,
});
const having = (entries, ...keys) => entries.filter((each) => keys.every((key) => each[key] != null));
const spansDecades = (values) => Math.min(...values) > 0 && Math.max(...values) / Math.min(...values) > 20;
const logAxis = (values) => (spansDecades(values) ? { type: "log", dtick: 1, tickformat: "~g" } : {});

/** A long name goes on two lines: its end is often what tells it apart. */
function tickLabel(name, length) {
  const cut = name.length > length ? name.lastIndexOf(" ", length) : -1;
  return (cut > 0 ? [name.slice(0, cut), name.slice(cut + 1)] : [name])
    .map((part) => plain(shorten(part, length)))
    .join("<br>");
}

/** Rows are placed by position, so that two with the same name stay apart. */
function rowsLayout(entries, title, width) {
  const ticktext = entries.map((each) => tickLabel(each.name, Math.max(20, Math.floor(width / 15))));
  const yaxis = axis(null, {
    tickvals: [...entries.keys()],
    ticktext,
    range: [entries.length - 0.5, -0.5],
    showgrid: false,
    fixedrange: true,
  });
  return { hovermode: "closest", bargap: 0.35, xaxis: axis(title), yaxis };
}

const rowsHeight = (entries) => 80 + 34 * Math.max(3, entries.length);
const hover = (entries) => ({ text: entries.map((each) => plain(each.name)), textposition: "none" });

function bars(all, key, about, signal) {
  const entries = having(all, key);
  if (entries.length === 0) return null;
  // A log-likelihood has no natural zero for a bar to start from.
  const isDot = key === "log_likelihood";
  const figure = (width) => ({
    traces: [
      {
        ...(isDot ? { mode: "markers" } : { type: "bar", orientation: "h" }),
        x: entries.map((each) => each[key]),
        y: [...entries.keys()],
        error_x: errorBars(entries, key),
        marker: { color: entries.map((each) => tint(each.look.colour, isDot ? 1 : 0.7)), ...(isDot && { size: 10 }) },
        ...hover(entries),
        hovertemplate: "%{text}: %{x:.6~g}<extra></extra>",
      },
    ],
    layout: rowsLayout(entries, TITLES[key], width),
  });
  const title = TITLES[key].replace(" (s)", " time");
  const errors = entries.some((each) => each[`${key}_se`]) ? " Whiskers are one standard error." : "";
  return card(
    { title, about: about + errors },
    chart({ label: `${title} of each`, height: rowsHeight(entries), signal }, figure),
  );
}

function grouped(entries) {
  const groups = new Map();
  for (const each of entries) groups.set(each.group, [...(groups.get(each.group) ?? []), each]);
  return [...groups];
}

function accuracyAgainstTime(all, key, signal) {
  const entries = having(all, key, "elapsed_s");
  if (entries.length < 2) return null;
  const groups = grouped(entries);
  const trace = ([, members]) => ({
    x: members.map((each) => each.elapsed_s),
    y: members.map((each) => each[key]),
    error_x: { ...errorBars(members, "elapsed_s"), color: colour(members[0].look.colour) },
    error_y: { ...errorBars(members, key), color: colour(members[0].look.colour) },
    mode: "lines+markers",
    line: line(members[0].look, 1.3),
    marker: { color: colour(members[0].look.colour), symbol: members[0].look.symbol, size: 10 },
    ...hover(members),
    hovertemplate: "%{text}: %{y:.6~g} in %{x:.3~g} s<extra></extra>",
  });
  const layout = () => ({
    hovermode: "closest",
    xaxis: axis(TITLES.elapsed_s, logAxis(entries.map((each) => each.elapsed_s))),
    yaxis: axis(TITLES[key]),
  });
  return card(
    { title: "Accuracy against time", about: `Best is at the ${key === "rms" ? "bottom" : "top"} left.` },
    groups.length > 1 && legend(groups.map(([name, [first]]) => [{ ...first.look, marked: true }, name])),
    chart({ label: `${TITLES[key]} against elapsed time`, signal }, () => ({
      traces: groups.map(trace),
      layout: layout(),
    })),
  );
}

/** Entries with the same `work` differ only in their ranks. */
function speedUp(all, signal) {
  const entries = having(all, "speedup", "ranks").sort((a, b) => a.ranks - b.ranks);
  const ranks = [...new Set(entries.map((each) => each.ranks))];
  if (ranks.length < 2) return null;
  const groups = grouped(entries.map((each) => ({ ...each, group: each.work })));
  // Colours that the neighbouring plots do not use for something else.
  const lookOf = (index) => nth(grouped(all).length + index);
  const ideal = { colour: "grey", dash: "2px,3px", width: 1 };
  const trace = ([, members], index) => ({
    x: members.map((each) => each.ranks),
    y: members.map((each) => each.speedup),
    mode: "lines+markers",
    line: line(lookOf(index)),
    marker: {
      color: colour(lookOf(index).colour),
      size: 9,
      symbol: members.map((each) => lookOf(index).symbol + (each.oversubscribed ? "-open" : "")),
    },
    ...hover(members),
    hovertemplate: "%{text}: %{y:.3~g} times as fast<extra></extra>",
  });
  const figure = () => ({
    traces: [
      { x: ranks, y: ranks.map((each) => each / ranks[0]), mode: "lines", line: line(ideal), hoverinfo: "skip" },
      ...groups.map(trace),
    ],
    layout: {
      hovermode: "closest",
      xaxis: axis("Ranks", { tickvals: ranks }),
      yaxis: axis("Speed-up", { rangemode: "tozero" }),
    },
  });
  const hollow = entries.some((each) => each.oversubscribed) ? " Hollow marks had more ranks than cores." : "";
  return card(
    { title: "Speed-up against ranks", about: `Against the same work on the fewest ranks.${hollow}` },
    legend([
      ...groups.map(([name], index) => [{ ...lookOf(index), marked: true }, name || "Measured"]),
      [ideal, "Ideal"],
    ]),
    chart({ label: "Speed-up against ranks", signal }, figure),
  );
}

function biasAndVariance(all, signal) {
  const entries = having(all, "bias_squared", "variance");
  if (entries.length === 0) return null;
  const parts = [
    ["bias_squared", { title: "Squared bias", colour: "blue", width: 9 }],
    ["variance", { title: "Variance", colour: "orange", width: 9 }],
  ];
  const trace = ([key, look]) => ({
    type: "bar",
    orientation: "h",
    name: look.title,
    x: entries.map((each) => each[key]),
    y: [...entries.keys()],
    marker: { color: tint(look.colour, 0.85) },
    hovertemplate: "%{x:.4~g}",
  });
  const figure = (width) => ({
    traces: parts.map(trace),
    layout: { ...rowsLayout(entries, "Mean squared error", width), barmode: "stack" },
  });
  return card(
    {
      title: "Bias and variance",
      about:
        "Variance is how far replicates differ, and shrinks with more particles. Bias is the error that they share.",
    },
    legend(parts.map(([, look]) => [look])),
    chart({ label: "Mean squared error, split into bias and variance", height: rowsHeight(entries), signal }, figure),
  );
}

export function scoreCards(entries, signal) {
  const hasTruth = having(entries, "rms").length > 0;
  return [
    hasTruth
      ? bars(entries, "rms", "Lower is better.", signal)
      : bars(entries, "log_likelihood", "Higher is better. There is no truth, so no RMS error.", signal),
    bars(entries, "elapsed_s", "Filtering alone, without compiling.", signal),
    accuracyAgainstTime(entries, hasTruth ? "rms" : "log_likelihood", signal),
    speedUp(entries, signal),
    biasAndVariance(entries, signal),
  ];
}
