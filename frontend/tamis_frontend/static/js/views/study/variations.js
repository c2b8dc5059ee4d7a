// The fields of a study of one's own: methods to compare, keys to vary, and replicates.

import { h, hint, newId, row, stack } from "../../ui/dom.js";
import { field, textInput, tick } from "../../ui/fields.js";
import { plural } from "../../ui/format.js";
import { icon } from "../../ui/icons.js";
import { notice } from "../../ui/states.js";
import { fields } from "../editor/bound.js";
import { parseList, parseNumber, showList } from "../editor/values.js";
import { planStudy, rowCount } from "./plan.js";

/** `check` is the service's verdict on `spec`; `startButton(study, text)` makes the button that sends it. */
export function variationForm(spec, methods, check, startButton) {
  const own = spec.filter?.method ?? "global";
  const fitting = methods.filter(
    ({ method }) => method === own || check.methods.some((each) => each.method === method && each.fits),
  );
  const chosen = new Set([own]);
  const examples = exampleValues(spec, fitting);
  const keys = h(
    "datalist",
    { id: newId() },
    [...examples.keys()].map((value) => h("option", { value })),
  );
  const lines = h("div", { class: "stack tight" });
  const name = textInput(spec.name ? `Study of ${spec.name}`.slice(0, 200) : "");
  const replicates = textInput("3", update, { inputmode: "numeric" });
  const total = h("span", { class: "muted", role: "status" });

  function plan() {
    const typed = [...lines.children].map((line) =>
      [...line.querySelectorAll("input")].map((input) => input.value.trim()),
    );
    // A key given twice gets the values of both lines.
    const vary = new Map();
    for (const [key, text] of typed) if (key) vary.set(key, [...(vary.get(key) ?? []), ...parseList(text)]);
    return planStudy(
      spec,
      fitting.filter(({ method }) => chosen.has(method)),
      [...vary],
    );
  }

  function update() {
    const [rows, repeats] = [rowCount(plan()), Number(replicates.value)];
    total.textContent =
      repeats > 0 ? `${plural(rows, "row")} × ${plural(repeats, "replicate")} = ${plural(rows * repeats, "run")}` : "";
  }

  function addLine(key = "") {
    const values = textInput(examples.get(key), update, { placeholder: "1000, 10000, 100000" });
    function onKey(text) {
      if (examples.has(text)) values.value = examples.get(text);
      update();
    }
    const keyInput = textInput(key, onKey, { list: keys.id, placeholder: "filter.particles" });
    function remove() {
      line.remove();
      add.focus();
      update();
    }
    const button = h(
      "button",
      { type: "button", class: "icon", "aria-label": "Remove this key", onclick: remove },
      icon("cross"),
    );
    const line = h(
      "div",
      { class: "vary" },
      field("Key to vary", keyInput),
      field("Values, with commas between", values),
      button,
    );
    lines.append(line);
    return keyInput;
  }

  const add = h(
    "button",
    { type: "button", class: "quiet", onclick: () => addLine().focus() },
    icon("plus"),
    "Vary another key",
  );
  const methodTick = ({ method, title }) =>
    tick(title, chosen.has(method), (isOn) => {
      chosen[isOn ? "add" : "delete"](method);
      update();
    });
  const ownKeys = fitting.find(({ method }) => method === own)?.fields.map((each) => `filter.${each.name}`) ?? [];
  const size = ["filter.points", "filter.particles", "filter.members"].find(
    (key) => ownKeys.includes(key) && examples.get(key),
  );
  if (size) addLine(size);
  update();

  const study = () => ({ name: name.value.trim() || null, spec, ...plan(), replicates: parseNumber(replicates.value) });
  return [
    check.errors.map((problem) => notice("error", problem.message)),
    h(
      "fieldset",
      null,
      h("legend", null, "Methods to compare"),
      h("div", { class: "row wide" }, fitting.map(methodTick)),
    ),
    stack(lines, keys, row(add, hint("Every combination of the values is run. Any key of the spec can vary."))),
    fields(
      field("Replicates", replicates, { hint: "Seeds for each row. Two or more give standard errors." }),
      field("Name", name),
    ),
    startButton(study, total),
  ];
}

/** Keys worth varying, each with values to begin from. */
function exampleValues(spec, methods) {
  const examples = new Map();
  for (const { name, choices, default: otherwise } of methods.flatMap((method) => method.fields)) {
    const value = spec.filter?.[name] ?? otherwise;
    const steps = { particles: [1 / 16, 1 / 4, 1], members: [1 / 2, 1, 2], points: [0.5, 0.75, 1] }[name];
    const values =
      choices ??
      (steps && typeof value === "number" ? steps.map((step) => Math.max(2, Math.round(step * value))) : [value]);
    if (!examples.get(`filter.${name}`))
      examples.set(`filter.${name}`, value == null && !choices ? "" : showList([...new Set(values)]));
  }
  for (const [name, value] of Object.entries(spec.model?.parameters ?? {})) {
    if (typeof value === "number")
      examples.set(`model.parameters.${name}`, showList([...new Set([value / 2, value, value * 2])]));
  }
  return examples.set("ranks", "1, 2");
}
