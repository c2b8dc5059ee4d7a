// Traces for estimates over time.

import { percent } from "../ui/format.js";
import { plain } from "./plotly.js";
import { DATA, TRUTH, axis, colour, line, tint } from "./style.js";

const VALUE = "%{y:.6~g}";

/** The outermost quantiles, if they lie on both sides of the median. Otherwise bands are two sd wide. */
function bandLevels(levels) {
  const sorted = levels.toSorted((a, b) => a - b);
  return sorted[0] < 0.5 && sorted.at(-1) > 0.5 ? [sorted[0], sorted.at(-1)] : null;
}

export function bandMeaning(levels) {
  const ends = bandLevels(levels);
  return ends ? `the ${percent(ends[0])} to ${percent(ends[1])} quantiles` : "two standard deviations either side";
}

function bandOf(series, name) {
  const ends = bandLevels(Object.keys(series.quantiles ?? {}));
  if (ends) return ends.map((level) => series.quantiles[level][name]);
  const edge = (sign) => (mean, row) =>
    mean == null || series.sd[name][row] == null ? null : mean + sign * 2 * series.sd[name][row];
  return [-1, 1].map((sign) => series.mean[name].map(edge(sign)));
}

/** A line, or a point where there is only one row. */
export const curve = (x, y, look, name = look.title) => ({
  x,
  y,
  name: plain(name),
  mode: x.length > 1 ? "lines" : "markers",
  line: line(look),
  marker: { color: colour(look.colour), size: 8 },
  hovertemplate: VALUE,
});

/** The band of `name`, then its mean. */
export function estimateTraces(series, name, look, title = look.title) {
  if (!series || !Object.hasOwn(series.mean, name)) return { band: [], mean: [] };
  const [low, high] = bandOf(series, name);
  const edge = { x: series.time, mode: "lines", line: { width: 0 }, hoverinfo: "skip" };
  const values = series.mean[name];
  const mean = {
    ...curve(series.time, values, look, title),
    customdata: low.map((value, row) => [value, high[row]]),
    hovertemplate: `${VALUE}  (%{customdata[0]:.5~g} to %{customdata[1]:.5~g})`,
  };
  if (values.length === 1) {
    mean.error_y = {
      array: [high[0] - values[0]],
      arrayminus: [values[0] - low[0]],
      symmetric: false,
      color: colour(look.colour),
    };
  }
  return {
    band: [
      { ...edge, y: low },
      { ...edge, y: high, fill: "tonexty", fillcolor: tint(look.colour, 0.17) },
    ],
    mean: [mean],
  };
}

export const truthTrace = (series, name) =>
  Object.hasOwn(series?.truth ?? {}, name) ? [{ ...curve(series.time, series.truth[name], TRUTH), opacity: 0.8 }] : [];

export const dataTrace = (x, y, name) => ({
  x,
  y,
  name: plain(`Data: ${name}`),
  mode: "markers",
  cliponaxis: false,
  marker: { color: tint(DATA.colour, x.length > 400 ? 0.55 : 0.8), size: x.length > 400 ? 3 : 5 },
  hovertemplate: VALUE,
});

export const timeAxis = (hasDates, more) =>
  axis(null, {
    type: hasDates ? "date" : "linear",
    showline: true,
    exponentformat: "none",
    spikethickness: 1,
    spikecolor: colour("line-strong"),
    ...more,
  });

/** Panels above one another on one time axis. Each is {title, traces, axis}; `title` may be a user's text. */
export function stacked(panels, xaxis) {
  const gap = panels.length > 1 ? 0.2 / panels.length : 0;
  const share = (1 + gap) / panels.length;
  const suffix = (index) => (index ? index + 1 : "");
  const traces = panels.flatMap((panel, index) =>
    panel.traces.map((trace) => ({ ...trace, yaxis: `y${suffix(index)}` })),
  );
  const anchor = `y${suffix(panels.length - 1)}`;
  const layout = { hovermode: "x unified", annotations: [], xaxis: { ...edgeToEdge(traces), ...xaxis, anchor } };
  panels.forEach((panel, index) => {
    const top = 1 - index * share;
    layout[`yaxis${suffix(index)}`] = axis(null, { domain: [Math.max(0, top - share + gap), top], ...panel.axis });
    const place = { xref: "paper", yref: "paper", x: 0, y: top, xanchor: "left", yanchor: "bottom", showarrow: false };
    layout.annotations.push({
      ...place,
      text: `<b>${plain(panel.title)}</b>`,
      font: { size: 13, color: colour("text") },
    });
  });
  return { traces, layout };
}

/** Plotly would leave a wide margin on both sides of any trace with markers. */
function edgeToEdge(traces) {
  const ends = traces.flatMap(({ x }) => (x.length > 0 ? [x[0], x.at(-1)] : [])).sort((a, b) => (a > b) - (a < b));
  return ends[0] === ends.at(-1) ? {} : { range: [ends[0], ends.at(-1)] };
}

export const stackedHeight = (panels) => (panels === 1 ? 400 : 60 + 190 * panels);
