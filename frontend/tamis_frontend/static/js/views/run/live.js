// Adds rows to a finished run, typed in or from a file.

import { go } from "../../router.js";
import { post } from "../../service/routes.js";
import { actionButton } from "../../ui/dialogs.js";
import { card, fill, h, link, row, stack } from "../../ui/dom.js";
import { dropzone } from "../../ui/dropzone.js";
import { textInput } from "../../ui/fields.js";
import { empty, notice } from "../../ui/states.js";
import { table } from "../../ui/table.js";

const MOST_TYPED_COLUMNS = 8;

export function build(run, _query, signal) {
  if (!run.can_continue) {
    const why = "The runs of a study keep no final state. Start it again as a run of its own, and that one can.";
    return h(
      "div",
      { class: "card" },
      empty("This run cannot take more rows", why, link(`#/new/run/${run.id}`, "Edit and run again")),
    );
  }
  async function append(data) {
    const { id } = await post(`/runs/${run.id}/observations`, data, signal);
    go(`/runs/${id}`);
  }
  const about = `The filter carries on from its state at ${run.contents.last}, without going over the old rows again. You get a new run; this one stays as it is.`;
  const file = {
    title: "Drop a file of new rows, or choose one",
    about: "With the same columns as before.",
    compact: true,
    signal,
  };
  return card(
    { title: "Add new rows", about },
    typedRows(run, append),
    dropzone(file, ({ id }) => append({ dataset: id })),
  );
}

function typedRows({ spec, contents }, append) {
  const { inputs = [] } = spec.model;
  const names = [...contents.observed, ...inputs];
  if (names.length > MOST_TYPED_COLUMNS || spec.data.frames || inputs.some((name) => name.includes("["))) return null;
  // Under its own header, the time joins the earlier rows in the new spec. Failing that, no variable is called `t`.
  const header = spec.data.time;
  const time = header == null ? null : typeof header === "string" && !names.includes(header) ? header : "t";
  const keys = [time, ...names].filter(Boolean);
  const rows = [new Map()];
  const grid = h("div");
  const trouble = stack();

  function draw() {
    const column = (key) => {
      const title = key === time ? "Time" : key;
      const placeholder = key === time ? `after ${contents.last}` : inputs.includes(key) ? "" : "blank if missing";
      const cell = (values) =>
        textInput(values.get(key), (text) => values.set(key, text.trim()), {
          placeholder,
          "aria-label": `${title}, row ${rows.indexOf(values) + 1}`,
        });
      return { title, cell };
    };
    fill(grid, table("New rows", keys.map(column), rows));
  }

  function addRow() {
    rows.push(new Map());
    draw();
    grid.querySelector("tbody tr:last-child input").focus();
  }

  async function send() {
    const filled = rows.filter((values) => [...values.values()].some(Boolean));
    if (filled.length === 0) return fill(trouble, notice("info", "Type at least one row first, or drop a file below."));
    const value = (key, text) =>
      !text ? null : Number.isFinite(+text) && !(key === time && contents.dates) ? +text : text;
    const inline = Object.fromEntries(keys.map((key) => [key, filled.map((values) => value(key, values.get(key)))]));
    try {
      // Typed rows carry the model's own names, whatever the first file called its columns.
      await append({ inline, time, date_format: null, columns: {}, where: {}, truth: {} });
    } catch (error) {
      fill(trouble, notice("error", error.message, "The rows were not added."));
    }
  }

  draw();
  return [
    grid,
    trouble,
    row(
      actionButton({ class: "primary" }, "Carry on", send),
      h("button", { type: "button", onclick: addRow }, "Another row"),
    ),
  ];
}
