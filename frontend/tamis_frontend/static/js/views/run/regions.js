// Filtered densities and their smallest regions, with a slider over the times that the run kept.

import { chart } from "../../plots/chart.js";
import { plain } from "../../plots/plotly.js";
import { KINDS, axis, colour, kindTag, line, tint } from "../../plots/style.js";
import { setQuery } from "../../router.js";
import { get } from "../../service/routes.js";
import { fill, h, hint, latest, row, stack } from "../../ui/dom.js";
import { field, select } from "../../ui/fields.js";
import { percent } from "../../ui/format.js";
import { notice } from "../../ui/states.js";
import { notAsked } from "./parts.js";

const LOOK = KINDS.estimates;

export async function build(run, query, signal) {
  if (!run.contents.marginals) {
    const text =
      "A band hides lopsided or split beliefs. Regions show the whole density of a state, or of a pair, at chosen times.";
    return notAsked(run, "marginals", "This run kept no densities", text, "Run again with regions");
  }
  const { items } = await get(`/runs/${run.id}/marginals`, {}, signal);
  const asked = parseInt(query.get("at"));
  let at = items[asked] ? asked : items.length - 1;
  let entry = await fetchEntry(run, items[at], signal);
  const choices = [
    ...entry.pairs.map((pair) => pair.states.join(" and ")),
    ...entry.densities.map((each) => each.state),
  ];
  let choice = choices.includes(query.get("of")) ? query.get("of") : choices[0];

  const plot = chart({ label: "Density", height: 460, signal });
  const title = h("h2");
  const caption = hint();
  const trouble = stack();
  const next = latest(signal);

  function draw() {
    const shown = entry;
    const index = choices.indexOf(choice);
    const pair = shown.pairs[index];
    const density = pair ?? shown.densities[index - shown.pairs.length];
    const shares = density.regions.map((each) => percent(each.probability)).join(", ");
    title.textContent = `Density of ${choice} ${run.contents.dates ? "on" : "at time"} ${shown.time}`;
    const marks = pair ? "The dot is the mean" : "The blue upright is the mean";
    const truth = run.contents.truth.length > 0 ? ` and the ${pair ? "cross" : "other"} is the truth` : "";
    caption.textContent = `From the inside out, the smallest regions that hold ${shares} of the probability. ${marks}${truth}.`;
    plot.show(() => (pair ? pairFigure : singleFigure)(density, shown.row), { label: title.textContent });
  }

  async function oninput() {
    at = slider.valueAsNumber;
    slider.ariaValueText = items[at].time;
    const own = next();
    try {
      entry = await fetchEntry(run, items[at], own);
      setQuery({ at });
      fill(trouble);
      draw();
    } catch (error) {
      if (!own.aborted) fill(trouble, notice("error", error.message));
    }
  }

  const slider = h("input", {
    type: "range",
    min: 0,
    max: items.length - 1,
    value: at,
    "aria-valuetext": items[at].time,
    "aria-label": "Time",
    oninput,
  });
  const onChoose = (value) => {
    choice = value;
    setQuery({ of: value });
    draw();
  };
  draw();
  const end = (item) => h("span", { class: "muted small" }, item.time);
  return h(
    "section",
    { class: "card stack" },
    h(
      "div",
      { class: "row spread" },
      row(kindTag("estimates"), title),
      choices.length > 1 && field("Show", select(choices, choice, onChoose), { inline: true }),
    ),
    items.length > 1 && row(end(items[0]), slider, end(items.at(-1))),
    trouble,
    plot,
    caption,
  );
}

/** The densities at one time, with that row's estimates as `row`. */
async function fetchEntry(run, { index, time }, signal) {
  const entry = await get(`/runs/${run.id}/marginals/${index}`, {}, signal);
  const states = entry.densities.map((each) => each.state);
  return { ...entry, row: await get(`/runs/${run.id}/estimates`, { states, start: time, end: time }, signal) };
}

const widestFirst = (regions) => regions.toSorted((a, b) => b.probability - a.probability);

/** A range that shows `values` with room around them: a grid may be far wider than the density on it. */
function around(values, grid) {
  const known = values.filter((value) => value != null);
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const room = 0.25 * (high - low) + Math.abs(grid[1] - grid[0]);
  return known.length > 0 && room > 0 ? { range: [low - room, high + room] } : {};
}

function pairFigure({ states, axes, density, regions }, estimates) {
  const ordered = widestFirst(regions);
  const outline = ({ probability, threshold }) => ({
    type: "contour",
    x: axes[0],
    y: axes[1],
    z: density,
    transpose: true,
    name: percent(probability),
    // Plotly shades where a constraint fails.
    contours: { type: "constraint", operation: "<", value: threshold },
    fillcolor: tint(LOOK.colour, 0.2),
    line: { color: tint(LOOK.colour, 0.8), width: 1 },
    hoverinfo: "skip",
  });
  const place = (columns) => states.map((state) => columns?.[state]?.at(-1));
  const point = ([x, y], name, marker) => ({
    x: [x],
    y: [y],
    name,
    mode: "markers",
    marker,
    hovertemplate: "%{x:.5~g}, %{y:.5~g}",
  });
  const [mean, truth] = [place(estimates.mean), place(estimates.truth)];
  const isInside = (value) => value >= (ordered[0]?.threshold ?? 0);
  const inside = [
    axes[0].filter((_, i) => density[i].some(isInside)),
    axes[1].filter((_, j) => density.some((values) => isInside(values[j]))),
  ];
  const [xaxis, yaxis] = states.map((state, k) =>
    axis(plain(state), around([...inside[k], mean[k], truth[k]], axes[k])),
  );
  const traces = [
    ...ordered.map(outline),
    point(mean, "Filtered mean", { color: colour(LOOK.colour), size: 10, line: { color: colour("card"), width: 1.5 } }),
    point(truth, "Truth", {
      color: colour("text"),
      size: 10,
      symbol: "x-thin",
      line: { color: colour("text"), width: 2 },
    }),
  ];
  return { traces, layout: { hovermode: "closest", xaxis, yaxis } };
}

function singleFigure({ state, axis: x, density, regions }, estimates) {
  const shade = ([low, high]) => {
    const rows = [...x.keys()].filter((row) => x[row] >= low && x[row] <= high);
    const look = { mode: "none", fill: "tozeroy", fillcolor: tint(LOOK.colour, 0.2), hoverinfo: "skip" };
    // An interval ends between two points of the axis.
    const edge = (row, step) => (density[row] + (density[row + step] ?? density[row])) / 2;
    return {
      x: [low, ...rows.map((row) => x[row]), high],
      y: [edge(rows[0], -1), ...rows.map((row) => density[row]), edge(rows.at(-1), 1)],
      ...look,
    };
  };
  const intervals = widestFirst(regions).flatMap((region) => region.intervals);
  const [mean, truth] = [estimates.mean, estimates.truth].map((columns) => columns?.[state]?.at(-1));
  const upright = (at, name) =>
    at != null && {
      type: "line",
      x0: at,
      x1: at,
      yref: "paper",
      y0: 0,
      y1: 1,
      line: { color: colour(name), width: 1.5 },
    };
  const curve = {
    x,
    y: density,
    name: "Filtered density",
    mode: "lines",
    line: line(LOOK),
    hovertemplate: "%{y:.4~g}",
  };
  const layout = {
    hovermode: "x unified",
    xaxis: axis(plain(state), around([...intervals.flat(), mean, truth], x)),
    yaxis: axis("Density", { rangemode: "tozero" }),
    shapes: [upright(mean, LOOK.colour), upright(truth, "text")].filter(Boolean),
  };
  return { traces: [...intervals.flatMap(shade), curve], layout };
}
