// What several tabs of a run share.

import { KINDS, swatch } from "../../plots/style.js";
import { address } from "../../router.js";
import { h, link } from "../../ui/dom.js";
import { field, select, tick } from "../../ui/fields.js";
import { plural } from "../../ui/format.js";
import { empty } from "../../ui/states.js";

/** The kinds of estimate of the states that this run holds. */
export const stateParts = (run) =>
  ["estimates", "smoothed", "forecast"].filter((part) => run.contents.parts.includes(part));

/** Those kinds as layers. A particle smoother sees only so many later rows, and its legend says how many. */
export function stateLayers(run) {
  const lag = run.summary?.smooth_lag;
  const limited = { ...KINDS.smoothed, meaning: `from ${plural(lag, "later row")} too` };
  return stateParts(run).map((part) => [part, part === "smoothed" && lag ? limited : KINDS[part]]);
}

export function partSelect(parts, chosen, onChange) {
  const choices = parts.map((part) => [part, KINDS[part].title]);
  return parts.length > 1 && field("Estimate", select(choices, chosen, onChange), { inline: true });
}

/** A legend whose entries turn layers on and off. Each layer is [key, look]; `hidden` is a set of keys, kept up to date. */
export function layerSwitches(layers, hidden, onChange, { hasBands = true } = {}) {
  function entry([key, look]) {
    const words = h(
      "span",
      null,
      h("b", null, look.title),
      look.meaning && h("span", { class: "muted" }, ` ${look.meaning}`),
    );
    return tick([swatch(look, hasBands && Boolean(look.meaning)), words], !hidden.has(key), (isShown) => {
      hidden[isShown ? "delete" : "add"](key);
      onChange();
    });
  }
  return h("div", { class: "legend", role: "group", "aria-label": "Layers" }, layers.filter(Boolean).map(entry));
}

export const zoomHint = () => h("span", { class: "with-mouse" }, " Drag to zoom, double-click to go back.");

/** The address of New run, filled in from `run`, with one more question turned on. */
export const askAlso = (run, question) => address(`/new/run/${run.id}`, { add: question });

export const notAsked = (run, question, title, text, action) =>
  h("div", { class: "card" }, empty(title, text, link(askAlso(run, question), action, "primary")));
