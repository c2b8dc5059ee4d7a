// The look of every plot. Lines differ by dash as well as by colour.

import { h, svg } from "../ui/dom.js";

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
export const isDark = () => document.documentElement.dataset.theme === "dark";

export function tint(name, opacity) {
  const [red, green, blue] = colour(name)
    .match(/\w\w/g)
    .map((pair) => parseInt(pair, 16));
  return `rgba(${red},${green},${blue},${opacity})`;
}

/** The four kinds of estimate keep their word, colour and dash wherever they appear. */
export const KINDS = {
  estimates: { title: "Filtered", meaning: "from the data up to each time", colour: "blue", dash: "solid" },
  smoothed: { title: "Smoothed", meaning: "from later data too", colour: "green", dash: "7px,3px" },
  forecast: { title: "Forecast", meaning: "beyond the last row", colour: "vermilion", dash: "2px,3px" },
  predictions: {
    title: "Predicted",
    meaning: "one step ahead, before seeing the row",
    colour: "purple",
    dash: "8px,2px,2px,2px",
  },
};
export const TRUTH = { title: "Truth", colour: "text", dash: "solid", width: 1 };
export const DATA = { title: "Data", colour: "grey", dots: true };

const COLOURS = ["blue", "vermilion", "green", "purple", "orange", "sky", "grey"];
const DASHES = ["solid", "7px,3px", "2px,3px", "8px,2px,2px,2px"];
// Plotly's names for marks, each with its outline for a legend.
const SYMBOLS = {
  circle: "M10 7a4 4 0 1 0 8 0 4 4 0 0 0-8 0",
  square: "M10 3h8v8h-8z",
  diamond: "M14 2l5 5-5 5-5-5z",
  "triangle-up": "M14 2l5 9H9z",
  "triangle-down": "M14 12l5-9H9z",
};

/** The look of the run, variant or chain at `index`. */
export const nth = (index) => ({
  colour: COLOURS[index % COLOURS.length],
  dash: DASHES[index % DASHES.length],
  symbol: Object.keys(SYMBOLS)[index % Object.keys(SYMBOLS).length],
});

export const line = (look, width = look.width ?? 1.8) => ({ color: colour(look.colour), dash: look.dash, width });

export function swatch(look, hasBand = false) {
  const paint = `var(--${look.colour})`;
  const stroke = {
    stroke: paint,
    "stroke-width": look.width ?? 2,
    "stroke-dasharray": look.dash === "solid" ? "none" : look.dash,
  };
  const marks = look.dots
    ? [
        [5, 9],
        [14, 4],
        [23, 8],
      ].map(([cx, cy]) => svg("circle", { cx, cy, r: 2, style: { fill: paint } }))
    : svg("path", { d: "M0 7h28", style: stroke });
  const band = hasBand && svg("rect", { width: 28, height: 14, rx: 2, style: { fill: paint, opacity: 0.18 } });
  const symbol = look.marked && svg("path", { d: SYMBOLS[look.symbol], style: { fill: paint } });
  return svg("svg", { class: "swatch", viewBox: "0 0 28 14", "aria-hidden": true }, band, marks, symbol);
}

/** A legend in the page, where it wraps and is read aloud. Each entry is [look, text]. */
export const legend = (entries) =>
  h(
    "div",
    { class: "legend" },
    entries.filter(Boolean).map(([look, text]) => h("span", null, swatch(look), text ?? look.title)),
  );

export const kindTag = (part) =>
  h(
    "span",
    { class: "kind", style: { "--kind": `var(--${KINDS[part].colour})` }, title: KINDS[part].meaning },
    KINDS[part].title,
  );

export const axis = (title, more) => ({
  title: { text: title, standoff: 10, font: { size: 12.5, color: colour("muted") } },
  gridcolor: colour("grid"),
  linecolor: colour("line"),
  zeroline: false,
  automargin: true,
  ticks: "",
  ticklabelstandoff: 5,
  exponentformat: "power",
  minexponent: 5,
  ...more,
});

export const baseLayout = () => ({
  font: { family: colour("sans"), size: 12, color: colour("muted") },
  paper_bgcolor: colour("card"),
  plot_bgcolor: colour("card"),
  margin: { l: 40, r: 14, t: 26, b: 32 },
  showlegend: false,
  hoverlabel: {
    bgcolor: colour("card"),
    bordercolor: colour("line-strong"),
    font: { color: colour("text") },
    namelength: 60,
  },
  modebar: { bgcolor: "rgba(0,0,0,0)", color: colour("line-strong"), activecolor: colour("accent") },
  // A finger on a plot should scroll the page.
  dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
});
