// Two states against each other: the path in the plane.

import { chart } from "../../plots/chart.js";
import { plain } from "../../plots/plotly.js";
import { DATA, KINDS, TRUTH, axis, colour, line, tint } from "../../plots/style.js";
import { setQuery } from "../../router.js";
import { get } from "../../service/routes.js";
import { h, hint } from "../../ui/dom.js";
import { field, select, tick } from "../../ui/fields.js";
import { region } from "../../ui/states.js";
import { chosenIn } from "./names.js";
import { layerSwitches, stateLayers, stateParts } from "./parts.js";

const MAP_AXES = [
  ["x", "y"],
  ["east", "north"],
  ["lon", "lat"],
  ["longitude", "latitude"],
  ["px", "py"],
];

export function build(run, query, signal) {
  const { states, measures, truth } = run.contents;
  const position = MAP_AXES.find((pair) => pair.every((name) => states.includes(name)));
  const [across, up] = position ?? states;
  const view = {
    x: chosenIn(query, "x", states, [across])[0],
    y: chosenIn(query, "y", states, [up])[0],
    scale: query.get("scale") ?? (position ? "equal" : "free"),
  };
  const hidden = new Set(query.getAll("hide"));

  function change(changes) {
    Object.assign(view, changes);
    setQuery(changes);
    body.refresh();
  }

  const body = region(signal, async (own) => {
    const { x, y } = view;
    const observed = [x, y].map((state) => Object.keys(measures).find((name) => measures[name] === state));
    const data = observed.every(Boolean) ? observed : null;
    const ask = (part) => {
      const asked = { states: [...new Set([x, y])], points: 4000, observations: part === "estimates" ? data : null };
      return get(`/runs/${run.id}/${part}`, asked, own).then((series) => [part, series]);
    };
    const found = Object.fromEntries(await Promise.all(stateParts(run).map(ask)));
    const hasTruth = truth.includes(x) && truth.includes(y);
    const figure = () => track(found, view, { data, hasTruth, hidden });
    const plot = chart({ label: `${y} against ${x}`, height: 500, signal: own }, figure);
    const layers = [...stateLayers(run), hasTruth && ["truth", TRUTH], data && ["data", DATA]];
    const onLayers = () => {
      setQuery({ hide: [...hidden] });
      plot.show(figure);
    };
    return [
      layerSwitches(layers, hidden, onLayers, { hasBands: false }),
      plot,
      hint("Lines are means. Each starts at its ring and ends at its dot."),
    ];
  });

  const stateSelect = (label, key) =>
    field(
      label,
      select(states, view[key], (name) => change({ [key]: name })),
      { inline: true },
    );
  const equal = tick("Equal scales", view.scale === "equal", (isEqual) =>
    change({ scale: isEqual ? "equal" : "free" }),
  );
  return h(
    "section",
    { class: "card stack" },
    h("div", { class: "row wide" }, stateSelect("Across", "x"), stateSelect("Up", "y"), equal),
    body,
  );
}

function track(found, { x, y, scale }, { data, hasTruth, hidden }) {
  const hovertemplate = "%{x:.5~g}, %{y:.5~g} at %{customdata}";
  function path(time, columns, look) {
    const ends = (values) => [values[0], values.at(-1)];
    const marker = { color: colour(look.colour), size: 9, symbol: ["circle-open", "circle"], line: { width: [2, 0] } };
    return [
      {
        x: columns[x],
        y: columns[y],
        customdata: time,
        name: look.title,
        mode: "lines",
        line: line(look),
        hovertemplate,
      },
      { x: ends(columns[x]), y: ends(columns[y]), mode: "markers", marker, hoverinfo: "skip" },
    ];
  }
  const { time, observations, truth } = found.estimates;
  const traces = [];
  if (data && !hidden.has("data")) {
    const marker = { color: tint(DATA.colour, 0.5), size: 4 };
    traces.push({
      x: observations[data[0]],
      y: observations[data[1]],
      customdata: time,
      name: "Data",
      mode: "markers",
      marker,
      hovertemplate,
    });
  }
  if (hasTruth && !hidden.has("truth")) traces.push(...path(time, truth, TRUTH));
  for (const [part, series] of Object.entries(found))
    if (!hidden.has(part)) traces.push(...path(series.time, series.mean, KINDS[part]));
  return {
    traces,
    layout: {
      hovermode: "closest",
      xaxis: axis(plain(x)),
      yaxis: axis(plain(y), scale === "equal" ? { scaleanchor: "x" } : {}),
    },
  };
}
