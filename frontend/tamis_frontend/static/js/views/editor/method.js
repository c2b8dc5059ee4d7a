// The Method section: the filters that fit the model, and the settings of the chosen one.

import { fill, h, hint, refill, stack } from "../../ui/dom.js";
import { textInput } from "../../ui/fields.js";
import { plural, sentence } from "../../ui/format.js";
import { table } from "../../ui/table.js";
import { bound, choice, faultsOf, fields, more, section } from "./bound.js";
import { parseNumber, showValue } from "./values.js";

/** `filter` for another method, keeping the settings that mean the same to both. */
export function switched(filter, method) {
  if ((filter?.method ?? "global") === method.method) return { ...filter, method: method.method };
  const isShared = ([key]) => key !== "islands" && method.fields.some((each) => each.name === key);
  return { method: method.method, ...Object.fromEntries(Object.entries(filter ?? {}).filter(isShared)) };
}

/** `methods` are all that the service has, with their fields. */
export function methodSection(draft, methods, signal) {
  const current = () => draft.get("filter.method") ?? "global";
  const verdicts = () => draft.understood?.methods ?? [];
  const choices = stack();
  const settings = stack();

  function drawChoices() {
    const unfit = verdicts().filter((each) => !each.fits);
    const offered = methods.filter(
      ({ method }) => method === current() || !unfit.some((each) => each.method === method),
    );
    const option = (method) => {
      const onchange = () => draft.set("filter", switched(draft.get("filter"), method));
      const attributes = {
        type: "radio",
        name: "method",
        checked: method.method === current(),
        "data-focus": method.method,
        onchange,
      };
      return choice(attributes, method.title, method.description);
    };
    const reason = (each) =>
      h(
        "li",
        null,
        h("strong", null, methods.find(({ method }) => method === each.method)?.title ?? each.method),
        " ",
        h("span", { class: "muted" }, each.reason),
      );
    const summary = `${plural(unfit.length, "method")} ${unfit.length === 1 ? "does" : "do"} not fit this model`;
    refill(
      choices,
      h("div", { class: "choices", role: "radiogroup", "aria-label": "Method" }, offered.map(option)),
      unfit.length > 0 && more(summary, false, h("ul", { class: "reasons" }, unfit.map(reason))),
    );
  }

  function drawSettings() {
    const own = methods.find(({ method }) => method === current())?.fields ?? [];
    const hasAxes = own.some(({ name }) => name === "axes");
    fill(
      settings,
      fields(own.filter(({ name }) => name !== "axes").map((each) => setting(draft, each))),
      hasAxes && axes(draft),
    );
  }

  draft.watch(["checked"], verdicts, drawChoices, signal);
  draft.watch(
    ["change", "checked"],
    () => [current(), current() === "grid" && draft.understood?.states],
    drawSettings,
    signal,
  );
  const machine = fields(
    bound(draft, "seed", "Seed", {
      type: "integer",
      placeholder: "drawn",
      hint: "The same seed gives the same numbers.",
    }),
    bound(draft, "ranks", "Ranks", {
      type: "integer",
      placeholder: "chosen for you",
      hint: "MPI processes. They change the time, not the answer.",
    }),
  );
  return section(
    "filter",
    { title: "Method", about: "These filters fit the model as it stands." },
    choices,
    settings,
    more("Seed and ranks", draft.get("ranks"), machine),
  );
}

function setting(draft, { name, type, choices, description, default: otherwise, example }) {
  const placeholder =
    otherwise == null ? (example == null ? "" : `such as ${showValue(example)}`) : showValue(otherwise);
  return bound(draft, `filter.${name}`, sentence(name), {
    type,
    choices,
    otherwise,
    placeholder,
    hint: description?.replaceAll("`", ""),
  });
}

function axes(draft) {
  const column = (title, position) => ({
    title,
    cell: (state) => {
      const path = ["filter", "axes", state];
      const onInput = (text) => {
        const axis = (draft.get(path) ?? [null, null, null]).with(position, text.trim() ? parseNumber(text) : null);
        draft.set(path, axis.some((value) => value != null) ? axis : undefined);
      };
      return textInput(showValue(draft.get(path)?.[position]), onInput, {
        "aria-label": `${title} of the axis of ${state}`,
      });
    },
  });
  const states = [
    ...new Set([...(draft.understood?.states ?? []).slice(0, 8), ...Object.keys(draft.get("filter.axes") ?? {})]),
  ];
  const grid = table(
    "Axes of the grid",
    [{ title: "Axis", names: true, cell: (state) => state }, ...["Low", "High", "Points"].map(column)],
    states,
  );
  return h(
    "div",
    { class: "entry" },
    grid,
    faultsOf("filter.axes"),
    hint("Each axis must cover every value that its state can reach."),
  );
}
