// Ties a file's columns to the model: the time, the observed variables and inputs, and any known truth.

import { h, newId } from "../../ui/dom.js";
import { field, select, textInput } from "../../ui/fields.js";
import { notice } from "../../ui/states.js";
import { arrayOf } from "../run/names.js";
import { bound, fields, more, placeOf } from "./bound.js";
import { TIME_UNITS, columnTitle, findColumn, guessUnit, holdsDates, reference } from "./columns.js";
import { isUntouched, rewriteStarter } from "./starters.js";

const MOST_MENUS = 24;

/** `reread` is called when a change alters how the file reads. */
export function mapping(draft, reading, reread) {
  const { columns } = reading;
  const choices = columns.map((column) => [reference(column, columns), columnTitle(column)]);
  function menu(path, label, { none, implied, hint, onChange = (value) => draft.set(path, value) }) {
    const column = findColumn(columns, draft.get(path) ?? implied);
    const options = none || !column ? [[undefined, none ?? "Choose a column…"], ...choices] : choices;
    const control = select(options, column && reference(column, columns), onChange, { "data-focus": path.join(".") });
    return placeOf(path, field(label, control, { hint }));
  }
  const refresh = (changes) =>
    isUntouched(draft) ? rewriteStarter(draft, draft.source.reading, changes) : draft.replace(draft.spec);

  function setTime(value) {
    const column = findColumn(columns, value);
    draft.set("data.time", value);
    draft.set("data.date_format", undefined);
    draft.set("data.time_unit", holdsDates(column) ? guessUnit(column, reading.rows) : undefined);
    refresh();
  }

  function variableMenu(name) {
    const path = ["data", "columns", name];
    const onChange = (column) => (isUntouched(draft) ? refresh({ column }) : draft.set(path, column));
    return menu(path, isUntouched(draft) ? "Column to follow" : `Column for ${name}`, { implied: name, onChange });
  }

  const { observed = [], inputs = [], states = [] } = draft.understood ?? {};
  const names = draft.get("data.frames") ? inputs : [...observed, ...inputs];
  const asText = (key, label, placeholder) => bound(draft, `data.${key}`, label, { type: "json", placeholder });
  const truths =
    states.length > MOST_MENUS
      ? asText("truth", "Columns of the true states", '{"x[0]": "first"}')
      : states.map((state) => menu(["data", "truth", state], `True ${state}`, { none: "Not known" }));
  return [
    fields(
      menu(["data", "time"], "Time column", { none: "None: rows are at 0, 1, 2, …", onChange: setTime }),
      dateFields(draft, findColumn(columns, draft.get("data.time")), refresh, reread),
      names.length > MOST_MENUS
        ? asText("columns", "Columns, where names differ", '{"y[0]": "first"}')
        : names.map(variableMenu),
      rowFilter(draft, columns, reread),
    ),
    mayMixSeries(draft, columns) &&
      notice(
        "info",
        "The times repeat or are out of order. If the file holds several series, pick one with “Keep only rows where”.",
      ),
    more("Columns that hold the truth", Object.keys(draft.get("data.truth") ?? {}).length > 0, fields(truths)),
  ];
}

/** A name that has left the model has no menu any more. Its column goes to the name that took its place, if one did. */
export function followRenames(draft) {
  if (!draft.understood || draft.isChecking || draft.understood !== draft.check) return;
  const { observed, inputs, states } = draft.understood;
  for (const [path, names] of [
    ["data.columns", [...observed, ...inputs]],
    ["data.truth", states],
  ]) {
    const entries = Object.entries(draft.get(path) ?? {});
    const known = new Set([...names, ...names.map(arrayOf)]);
    const gone = entries.filter(([name]) => !known.has(name));
    if (gone.length === 0) continue;
    const kept = entries.filter(([name]) => known.has(name));
    const free = names.filter(
      (name) => !kept.some(([each]) => each === name) && !findColumn(draft.source?.reading.columns ?? [], name),
    );
    draft.set(
      path,
      Object.fromEntries(gone.length === 1 && free.length === 1 ? [...kept, [free[0], gone[0][1]]] : kept),
    );
  }
}

const mayMixSeries = (draft, columns) =>
  findColumn(columns, draft.get("data.time"))?.increasing === false &&
  columns.some(({ kind }) => kind === "text") &&
  !Object.keys(draft.get("data.where") ?? {}).length;

function dateFields(draft, time, refresh, reread) {
  if (!time) return null;
  const isDate = holdsDates(time) && time.kind !== "number";
  const units = [
    ...(isDate ? [] : [[undefined, "Plain numbers, not dates"]]),
    ...TIME_UNITS.map((unit) => [unit, `One ${unit}`]),
  ];
  const unit = { choices: units, otherwise: isDate ? "day" : undefined, after: refresh };
  const formats = time.formats?.length > 1 && [
    [undefined, "Choose…"],
    ...time.formats.map((format) => [format, formatTitle(format)]),
  ];
  const isUnread = time.kind === "text" || draft.get("data.date_format");
  return [
    // Only long numbers, such as 19580329, can be dates in disguise.
    (time.kind !== "number" || time.min >= 1e5 || draft.get("data.time_unit")) &&
      bound(draft, "data.time_unit", "Unit of model time", unit),
    formats
      ? bound(draft, "data.date_format", "These dates are", { choices: formats, after: reread })
      : isUnread && bound(draft, "data.date_format", "Date format", { placeholder: "%d/%m/%Y", after: reread }),
  ];
}

const DATE_WORDS = { d: "day", m: "month", y: "year", Y: "year", H: "hour", M: "minute", S: "second" };
const formatTitle = (format) => format.replace(/%(\w)/g, (code, letter) => DATE_WORDS[letter] ?? code);

/** For a long table that holds several series: keep the rows in which one column has one value. */
function rowFilter(draft, columns, reread) {
  const conditions = Object.entries(draft.get("data.where") ?? {});
  if (conditions.length > 1 || Array.isArray(conditions[0]?.[1]))
    return bound(draft, "data.where", "Keep only rows where", { type: "json", after: reread });
  if (columns.length < 3) return null;
  let [column, value] = conditions[0] ?? [undefined, ""];
  const examples = h("datalist", { id: newId() });

  function apply() {
    draft.set("data.where", column && value !== "" ? { [column]: value } : undefined);
    reread();
  }
  function show() {
    valueField.hidden = !column;
    examples.replaceChildren(
      ...(findColumn(columns, column)?.examples ?? []).map((example) => h("option", { value: example })),
    );
  }
  const onValue = (text) => {
    value = text.trim();
    apply();
  };
  const input = textInput(value, onValue, { list: examples.id, "data-focus": "where-value" });
  const valueField = field("… has the value", input);
  const onColumn = (name) => {
    column = name;
    show();
    input.value = findColumn(columns, column)?.examples[0] ?? "";
    onValue(input.value);
  };
  const choices = [[undefined, "Keep every row"], ...columns.filter((each) => each.name).map((each) => each.name)];
  show();
  return [
    placeOf("data.where", field("Keep only rows where", select(choices, column, onColumn, { "data-focus": "where" }))),
    valueField,
    examples,
  ];
}
