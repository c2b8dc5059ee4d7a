// New study: vary a spec, start a shipped study, or paste one.

import { go, setQuery } from "../../router.js";
import { get, post } from "../../service/routes.js";
import { actionButton } from "../../ui/dialogs.js";
import { card, fill, h, pageHead, row, stack } from "../../ui/dom.js";
import { field, select } from "../../ui/fields.js";
import { plural, shorten, titleOf } from "../../ui/format.js";
import { notice, region } from "../../ui/states.js";
import { more } from "../editor/bound.js";
import { savedDraft } from "../editor/draft.js";
import { specCaveat, withoutBlanks } from "../run/snippets.js";
import { variationForm } from "./variations.js";

export async function render({ root, query, signal }) {
  const ask = (path, filters) => get(path, filters, signal).then((page) => page.items);
  const [presets, shipped, methods, recent] = await Promise.all([
    ask("/presets"),
    ask("/studies/presets"),
    ask("/methods"),
    ask("/runs", { limit: 20 }),
  ]);
  const draft = savedDraft("study");
  const runs = [...recent];
  const asked = query.get("run");
  if (asked && !runs.some((run) => run.id === asked))
    runs.unshift(await get(`/runs/${encodeURIComponent(asked)}`, { inline: false }, signal));

  const bases = [
    ...(draft
      ? [{ query: { draft: "1" }, title: `From New run: ${draft.spec.name ?? "unnamed"}`, load: () => draft.spec }]
      : []),
    ...presets.map(({ name, title }) => ({
      query: { preset: name },
      title: `Preset: ${title}`,
      load: async (own) => (await get(`/presets/${name}`, {}, own)).spec,
    })),
    ...runs.map((run) => ({
      query: { run: run.id },
      caveat: async (own) => run.parent_id && specCaveat(await get(`/runs/${run.id}`, { inline: false }, own)),
      title: `Run: ${shorten(titleOf(run), 60)} (${run.method})`,
      load: async (own) => withoutBlanks(await get(`/runs/${run.id}/spec`, {}, own)),
    })),
  ];
  let base =
    bases.find((each) => Object.entries(each.query).every(([key, value]) => query.get(key) === value)) ?? bases[0];

  const body = region(signal, async (own) => {
    const spec = await base.load(own);
    const startButton = (study, text) => starters([{ study, attributes: { class: "primary" } }], signal, text);
    const form = variationForm(spec, methods, await post("/specs/check", spec, own), startButton);
    const caveat = await base.caveat?.(own);
    return [caveat && notice("warning", caveat), form];
  });
  function onBase(chosen) {
    base = chosen;
    setQuery({ draft: null, preset: null, run: null, ...base.query });
    body.refresh();
  }
  const baseField = field(
    "Spec to vary",
    select(
      bases.map((each) => [each, each.title]),
      base,
      onBase,
    ),
  );
  fill(
    root,
    pageHead("New study", "Run one spec under several settings. Within a replicate, every row sees the same data."),
    card({ title: "Your own study" }, h("div", { class: "form-width stack" }, baseField, body)),
    shipped.length > 0 && [
      h("h2", null, "Or repeat a published experiment"),
      h("div", { class: "gallery" }, shippedCards(shipped, signal)),
    ],
    h("section", { class: "card" }, paste(signal)),
  );
}

/** Buttons that each post a `study()`, with any refusal shown above them. */
function starters(buttons, signal, ...beside) {
  const trouble = stack();
  const button = ({ study, text = "Start study", attributes }) =>
    actionButton(attributes, text, async () => {
      try {
        go(`/studies/${(await post("/studies", study(), signal)).id}`);
      } catch (error) {
        fill(trouble, notice("error", error.message, "Not started."));
      }
    });
  return h("div", { class: "stack tight last" }, trouble, row(buttons.map(button), beside));
}

/** One card for each experiment, with its quick size beside its full one. */
function shippedCards(shipped, signal) {
  const quickOf = (full) => shipped.find(({ name }) => name === `${full.name}_quick`);
  const size = (item, word) => ({
    study: () => ({ preset: item.name }),
    text: `${word}: ${plural(item.runs, "run")}`,
    attributes: { title: item.description, "aria-label": `${word}: ${plural(item.runs, "run")} of ${item.title}` },
  });
  const experiment = (full) => {
    const sizes = [quickOf(full) && size(quickOf(full), "Quick"), size(full, "Full")].filter(Boolean);
    return h(
      "article",
      { class: "card" },
      h("h3", null, full.title),
      h("p", { class: "muted small" }, full.description),
      starters(sizes, signal),
    );
  };
  return shipped.filter((item) => !shipped.some((full) => quickOf(full) === item)).map(experiment);
}

function paste(signal) {
  const placeholder =
    "spec: lorenz96\nvariants:\n  - {name: Global, filter: {method: global}}\n  - {name: ALPS, filter: {method: alps}}\nreplicates: 3";
  const input = h("textarea", { class: "mono", rows: 10, spellcheck: "false", placeholder });
  return more(
    "Paste a study, with named variants",
    false,
    field("Study, as YAML or JSON", input),
    starters([{ study: () => input.value }], signal),
  );
}
