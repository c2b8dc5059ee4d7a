// A whole array over time, as a heat map.

import { chart } from "../../plots/chart.js";
import { plain } from "../../plots/plotly.js";
import { timeAxis } from "../../plots/series.js";
import { KINDS, axis, colour, isDark, kindTag } from "../../plots/style.js";
import { setQuery } from "../../router.js";
import { get } from "../../service/routes.js";
import { h, hint, row } from "../../ui/dom.js";
import { field, select } from "../../ui/fields.js";
import { count } from "../../ui/format.js";
import { region } from "../../ui/states.js";
import { arrayOf, arraysOf, chosenIn } from "./names.js";
import { partSelect, stateParts, zoomHint } from "./parts.js";

const FIGURES = { mean: "Mean", sd: "Standard deviation", truth: "Truth", error: "Error (mean − truth)" };

export function build(run, query, signal) {
  const arrays = arraysOf(run.contents.states);
  const parts = stateParts(run);
  const figuresOf = ({ array, part }) =>
    Object.keys(FIGURES).slice(
      0,
      part !== "forecast" && run.contents.truth.some((name) => arrayOf(name) === array) ? 4 : 2,
    );
  const view = {
    array: chosenIn(query, "array", arrays, arrays)[0],
    part: chosenIn(query, "part", parts, parts)[0],
    figure: query.get("figure"),
  };
  let range = [];

  function change(changes) {
    Object.assign(view, changes);
    setQuery(changes);
    if (changes.part) range = [];
    drawFigureSelect();
    body.refresh();
  }

  const figureSlot = h("div");
  function drawFigureSelect() {
    const figures = figuresOf(view);
    if (!figures.includes(view.figure)) view.figure = "mean";
    if (figureSlot.querySelector("select")?.length === figures.length) return;
    const control = select(
      figures.map((key) => [key, FIGURES[key]]),
      view.figure,
      (figure) => change({ figure }),
    );
    figureSlot.replaceChildren(field("Show", control, { inline: true }));
  }
  drawFigureSelect();

  function onZoom(chosen) {
    range = chosen ?? [];
    body.refresh();
  }

  const body = region(signal, async (own) => {
    const { array, part, figure } = view;
    const asked = { part, states: array, figure, start: range[0], end: range[1], points: 500, height: 200 };
    const map = await get(`/runs/${run.id}/heatmap`, asked, own);
    const title = figure === "truth" ? "Truth" : `${KINDS[part].title} ${FIGURES[figure].toLowerCase()}`;
    const isThinned = map.rows > map.time.length || map.states > map.names.length;
    const thinned =
      isThinned &&
      `${count(map.states)} states by ${count(map.rows)} rows; each cell shows the most extreme value that it covers.`;
    return [
      row(figure !== "truth" && kindTag(part), h("h2", null, `${FIGURES[figure]} of ${array}`)),
      chart({ label: `${title} of ${array}, by element and time`, height: 460, signal: own, onZoom }, () =>
        heatmap(map, array, title, run),
      ),
      hint(thinned, zoomHint()),
    ];
  });

  const arraySelect =
    arrays.length > 1 &&
    field(
      "Array",
      select(arrays, view.array, (array) => change({ array })),
      { inline: true },
    );
  const controls = h(
    "div",
    { class: "row wide" },
    figureSlot,
    partSelect(parts, view.part, (part) => change({ part })),
    arraySelect,
  );
  return h("section", { class: "card stack" }, controls, body);
}

function heatmap(map, array, title, run) {
  const indices = map.names.map((name) => Number(name.slice(array.length + 1, -1)));
  const diverging = [
    [0, colour("blue")],
    [0.5, colour(isDark() ? "card" : "sunken")],
    [1, colour("vermilion")],
  ];
  const trace = {
    type: "heatmap",
    x: map.time,
    y: indices.every(Number.isFinite) ? indices : map.names.map(plain),
    z: map.values,
    name: title,
    hovertemplate: "Element %{y} at %{x}: %{z:.5~g}",
    colorbar: { thickness: 12, outlinewidth: 0, xpad: 6, ypad: 0 },
    ...(map.figure === "error" ? { colorscale: diverging, zmid: 0 } : { colorscale: "Viridis" }),
  };
  const yaxis = axis(plain(`Element of ${array}`), { showgrid: false, fixedrange: true });
  return { traces: [trace], layout: { xaxis: timeAxis(run.contents.dates, { showgrid: false }), yaxis } };
}
