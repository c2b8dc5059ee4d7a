// A Plotly figure that follows the theme and its container, and is freed when its view ends.

import { debounce, fill, h } from "../ui/dom.js";
import { failure, loading } from "../ui/states.js";
import { loadPlotly } from "./plotly.js";
import { baseLayout } from "./style.js";

/** On the page the legend stands outside the plot, so a saved picture is given one of its own. */
function savePicture({ data, layout }) {
  const named = data.map((trace, index) => ({
    ...trace,
    showlegend: Boolean(trace.name) && data.findIndex(({ name }) => name === trace.name) === index,
  }));
  const legend = { orientation: "h", traceorder: "normal", yref: "container", y: 1, yanchor: "top" };
  const options = { filename: "tamis", format: "png", scale: 2, width: layout.width, height: layout.height + 40 };
  window.Plotly.downloadImage(
    { data: named, layout: { ...layout, showlegend: true, legend, margin: { ...layout.margin, t: 60 } } },
    options,
  );
}

// A plot that fetches rows as it zooms may have been drawn zoomed in, so "back" is everything, not its first range.
const config = (Plotly, fetchesOnZoom) => ({
  displaylogo: false,
  showSendToCloud: false,
  showTips: false,
  doubleClick: fetchesOnZoom ? "autosize" : "reset",
  modeBarButtons: [
    [
      { name: "Save as a picture", icon: Plotly.Icons.camera, click: savePicture },
      "zoom2d",
      "pan2d",
      fetchesOnZoom ? "autoScale2d" : "resetScale2d",
    ],
  ],
});

/**
 * `figure()` returns {traces, layout}; it is called again when the colours change.
 * `element.show(figure, {height, label})` replaces it. `onZoom` gets the time range, or null for all of it.
 */
export function chart({ label, height = 320, signal, onZoom }, figure) {
  const plot = h("div");
  const element = h(
    "figure",
    { class: "chart", "aria-label": label, style: { height: `${height}px` } },
    plot,
    loading(),
  );
  let width = 0;

  async function draw() {
    try {
      const Plotly = await loadPlotly();
      if (signal.aborted || !figure || !element.clientWidth) return;
      const isFirst = !plot.on;
      width = element.clientWidth;
      const { traces, layout } = figure(width);
      if (!plot.isConnected) element.prepend(plot);
      await Plotly.react(plot, traces, { ...baseLayout(), ...layout, width, height }, config(Plotly, Boolean(onZoom)));
      element.querySelector(".state")?.remove();
      if (isFirst && onZoom && !signal.aborted) plot.on("plotly_relayout", (change) => reportZoom(change, onZoom));
    } catch (error) {
      if (!signal.aborted) fill(element, failure(error, draw));
    }
  }

  const drawSoon = debounce(draw, 80, signal);
  // Also fires once the element is in the page, which is when its width is known.
  const sizes = new ResizeObserver(() => {
    if (element.clientWidth !== width) (width ? drawSoon : draw)();
  });
  sizes.observe(element);
  addEventListener("themechange", draw, { signal });
  signal.addEventListener("abort", () => {
    sizes.disconnect();
    // After any drawing that Plotly has already begun.
    setTimeout(() => plot.isConnected || window.Plotly?.purge(plot), 2000);
  });

  element.show = (next, options = {}) => {
    figure = next;
    height = options.height ?? height;
    element.ariaLabel = options.label ?? element.ariaLabel;
    element.style.height = `${height}px`;
    return draw();
  };
  return element;
}

function reportZoom(change, onZoom) {
  const find = (pattern) => Object.entries(change).find(([key]) => pattern.test(key))?.[1];
  const range = find(/^xaxis\d*\.range$/) ?? [find(/^xaxis\d*\.range\[0\]$/), find(/^xaxis\d*\.range\[1\]$/)];
  if (find(/^xaxis\d*\.autorange$/)) onZoom(null);
  else if (range.every((end) => end !== undefined)) onZoom(rounded(range));
}

/** The ends of a dragged range as text, with no more digits than a drag can mean. */
function rounded([start, end]) {
  if (typeof start === "number") {
    const digits = 3 + Math.ceil(Math.log10(Math.max(Math.abs(start), Math.abs(end)) / (end - start)));
    return [start, end].map((each) => String(Number(each.toPrecision(Math.min(17, digits)))));
  }
  const moments = [start, end].map((each) => each.replace(" ", "T"));
  const minutes = (Date.parse(moments[1]) - Date.parse(moments[0])) / 60_000;
  return moments.map((each) => each.slice(0, minutes > 60 * 24 * 60 ? 10 : minutes > 120 ? 16 : undefined));
}
