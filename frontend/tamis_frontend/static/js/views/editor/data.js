// The Data section: where the rows come from.

import { post } from "../../service/routes.js";
import { debounce, fill, h, hint, latest, row, stack } from "../../ui/dom.js";
import { dropzone } from "../../ui/dropzone.js";
import { bound, fields, more, section } from "./bound.js";
import { findColumn, guessData } from "./columns.js";
import { followRenames, mapping } from "./mapping.js";
import { inlineReading, previewTable } from "./preview.js";
import { isUntouched, rewriteStarter } from "./starters.js";

const READING_KEYS = [
  "missing",
  "where",
  "date_format",
  "decimal",
  "delimiter",
  "encoding",
  "header",
  "skip_footer",
  "sheet",
];

/** How the draft's file reads under its settings, as {name, reading}; or null if its data is not a file. */
export async function describeData({ data }, signal) {
  if (data?.inline) return { name: "Rows in the spec", reading: inlineReading(data.inline) };
  if (!data?.dataset) return null;
  const settings = Object.fromEntries(READING_KEYS.map((key) => [key, data[key]]));
  return post(`/datasets/${encodeURIComponent(data.dataset)}/describe`, settings, signal);
}

export function dataSection(draft, signal) {
  const isSimulated = Boolean(draft.get("data.simulate"));
  function useFile(dataset) {
    const names = [...(draft.understood?.observed ?? []), ...(draft.understood?.inputs ?? [])];
    draft.source = dataset;
    if (isUntouched(draft)) {
      draft.spec = { ...draft.spec, data: guessData(dataset, []) };
      return rewriteStarter(draft, dataset.reading, { column: null });
    }
    // A file with the columns that the spec already names keeps its settings.
    const { inline, simulate: wasSimulated, ...settings } = draft.get("data") ?? {};
    const isAlike =
      !wasSimulated &&
      roles(draft).every(
        ([column]) => column == null || settings.frames || findColumn(dataset.reading.columns, column),
      );
    draft.replace({
      ...draft.spec,
      data: isAlike ? { ...settings, dataset: dataset.id } : guessData(dataset, names, settings.time_unit),
    });
  }
  function simulate() {
    draft.source = draft.starter = null;
    draft.replace({ ...draft.spec, data: { simulate: { steps: 100 } } });
  }
  const title = draft.get("data.dataset")
    ? "Drop another file, or choose one"
    : "Drop your own file to use with this model, or choose one";
  const heading = {
    title: "Data",
    about: isSimulated && "Simulated from the model. The true states are kept, so the run gets an RMS error.",
    tools:
      !isSimulated &&
      h("button", { type: "button", class: "quiet", "data-focus": "simulate", onclick: simulate }, "Simulate instead"),
  };
  return section(
    "data",
    heading,
    isSimulated ? simulation(draft) : file(draft, signal),
    dropzone({ title, compact: true, signal }, useFile),
  );
}

const simulation = (draft) =>
  fields(
    bound(draft, "data.simulate.steps", "Rows", { type: "integer" }),
    bound(draft, "data.simulate.interval", "Time between rows", { type: "number", placeholder: "1" }),
    bound(draft, "data.simulate.parameters", "Parameters of the truth", {
      type: "json",
      placeholder: '{"noise_sd": 0}',
      hint: "Where they differ from the model's.",
    }),
  );

function file(draft, signal) {
  const table = h("div", { class: "stack tight" });
  const columns = stack();
  const next = latest(signal);

  function drawTable() {
    if (!draft.source) return fill(table, hint("There is no data to show yet. Drop a file below, or simulate some."));
    const { name, reading } = draft.source;
    const title = row(h("h3", null, name), h("span", { class: "muted small" }, reading.summary));
    fill(
      table,
      title,
      previewTable(reading, roles(draft)),
      reading.notes?.map((note) => hint(note)),
    );
  }

  const reread = debounce(
    async () => {
      const own = next();
      // The check of the whole spec reports a setting that makes the file unreadable.
      const source = await describeData(draft.spec, own).catch(() => null);
      if (!source || own.aborted) return;
      draft.source = source;
      if (isUntouched(draft)) rewriteStarter(draft, source.reading);
      else draft.dispatchEvent(new Event("change"));
    },
    500,
    signal,
  );

  draft.watch(["change", "checked"], () => [draft.source, roles(draft)], drawTable, signal);
  const names = () => ["observed", "inputs", "states"].map((key) => draft.understood?.[key]);
  function drawColumns() {
    followRenames(draft);
    fill(columns, draft.source && mapping(draft, draft.source.reading, reread));
  }
  draft.watch(
    ["change", "checked"],
    () => [draft.source?.reading.columns.map((each) => each.name), names()],
    drawColumns,
    signal,
  );
  return [table, columns, readingOptions(draft, reread)];
}

function roles(draft) {
  const role = (word) => (name) => {
    const column = draft.get(["data", "columns", name]) ?? name;
    return [column, column === name || isUntouched(draft) ? word : name];
  };
  const { observed = [], inputs = [] } = draft.understood ?? {};
  return [
    [draft.get("data.time"), "time"],
    ...observed.slice(0, 100).map(role("observed")),
    ...inputs.slice(0, 100).map(role("input")),
    ...Object.entries(draft.get("data.truth") ?? {})
      .slice(0, 100)
      .map(([state, column]) => [column, `true ${state}`]),
  ];
}

function readingOptions(draft, after) {
  const option = (key, label, options) => bound(draft, `data.${key}`, label, { after, ...options });
  const found = "detected";
  const ofFiles = draft.get("data.dataset") && [
    option("decimal", "Decimal mark", {
      choices: [
        [undefined, "Detected"],
        [".", "Point: 1.5"],
        [",", "Comma: 1,5"],
      ],
    }),
    option("delimiter", "Between cells", { placeholder: found, hint: "A mark such as ; or tab or space." }),
    option("header", "Line of the column names", {
      type: "json",
      placeholder: found,
      hint: "From 1, or false if there is none.",
    }),
    option("skip_footer", "Rows to drop at the end", { type: "integer", placeholder: "0" }),
    option("encoding", "Encoding", { placeholder: found }),
    option("sheet", "Sheet", { type: "json", placeholder: found, hint: "Of a workbook, by name or position." }),
  ];
  const options = fields(
    option("missing", "Marks of a missing value", {
      type: "list",
      placeholder: "-99.99, none",
      hint: "Blank cells and NA are known already.",
    }),
    ofFiles,
    bound(draft, "data.frames", "Cut a signal into frames", {
      type: "json",
      placeholder: '{"column": "signal", "hop": 8}',
    }),
  );
  return more("Reading options", false, options);
}
