// Where a new run starts from: a file, a preset, an earlier run, or a pasted spec.

import { go } from "../../router.js";
import { get, post } from "../../service/routes.js";
import { actionButton } from "../../ui/dialogs.js";
import { card, fill, h, pageHead, row } from "../../ui/dom.js";
import { dropzone } from "../../ui/dropzone.js";
import { field } from "../../ui/fields.js";
import { ago, titleOf } from "../../ui/format.js";
import { more } from "./bound.js";
import { saveDraft } from "./draft.js";

const RECENT = { limit: 5 };

export async function render({ root, signal }) {
  const [presets, runs, datasets] = await Promise.all([
    get("/presets", {}, signal),
    get("/runs", RECENT, signal),
    get("/datasets", RECENT, signal),
  ]);
  const about = "CSV, Excel, Parquet or JSON. You get a first model for it, ready to run.";
  const preset = ({ name, title, description, method }) =>
    h(
      "a",
      { class: "card", href: `#/new/preset/${name}` },
      h("div", { class: "row spread" }, h("h3", null, title), h("span", { class: "badge" }, method)),
      h("p", { class: "muted small" }, description),
    );
  fill(
    root,
    pageHead("New run", "Start from your own data, from a preset, or from something you have run before."),
    dropzone({ title: "Drop a data file here, or choose one", about, signal }, ({ id }) => go(`/new/dataset/${id}`)),
    h("h2", null, "Presets"),
    h("div", { class: "gallery" }, presets.items.map(preset)),
    h(
      "div",
      { class: "pair" },
      recent("Earlier runs", "run", runs.items),
      recent("Your files", "dataset", datasets.items),
    ),
    h("section", { class: "card" }, paste(signal)),
  );
}

function recent(title, origin, items) {
  const entry = (item) =>
    h(
      "li",
      null,
      h("a", { href: `#/new/${origin}/${item.id}` }, titleOf(item)),
      h("span", { class: "muted small" }, item.method && `${item.method} · `, ago(item.created_at)),
    );
  return items.length > 0 && card({ title }, h("ul", { class: "links" }, items.map(entry)));
}

function paste(signal) {
  const input = h("textarea", {
    class: "mono",
    rows: 10,
    spellcheck: "false",
    placeholder: "preset: nile\nfilter: {method: kalman}",
  });
  const entry = field("Spec, as YAML or JSON", input);
  async function open() {
    const { spec, errors } = await post("/specs/check", input.value, signal);
    if (!spec) return entry.showProblems(errors);
    // The service never opens a path; the form offers to upload the file instead.
    if (spec.data?.file) delete spec.data.file;
    saveDraft("spec.pasted", { spec });
    go("/new/spec/pasted");
  }
  return more("Paste a spec", false, entry, row(actionButton({}, "Open in the form", open)));
}
