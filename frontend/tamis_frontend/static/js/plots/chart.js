// A Plotly figure that follows the theme and its container, and is freed when its view ends.

import { debounce, fill, h } from "../ui/dom.js";
import { failure, loading } from "../ui/states.js";
import { loadPlotly } from "./plotly.js";
import { baseLayout } from "./style.js";

const CONFIG = {
  displaylogo: false,
  showSendToCloud: false,
  showTips: false,
  doubleClick: "autosize",
  modeBarButtons: [["toImage", "zoom2d", "pan2d", "autoScale2d"]],
  toImageButtonOptions: { filename: "tamis", scale: 2 },
};

/**
 * `figure()` returns {traces, layout}; it is called again when the colours change.
 * `element.show(figure, {height, label})` replaces it. `onZoom` gets the time range, or null for all of it.
 */
export function chart({ label, height = 320, signal, onZoom }, figure) {
  const plot = h("div");
  const element = h("figure", { class: "chart", "aria-label": label, style: { height: `${height}px` } }, plot, loading());
  let width = 0;

  async function draw() {
    try {
      const Plotly = await loadPlotly();
      if (signal.aborted || !figure || !element.clientWidth) return;
      const isFirst = !plot.on;
      width = element.clientWidth;
      const { traces, layout } = figure(width);
      if (!plot.isConnected) element.prepend(plot);
      await Plotly.react(plot, traces, { ...baseLayout(), ...layout, width, height }, CONFIG);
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
  else if (range.every((end) => end !== undefined)) onZoom(range);
}
