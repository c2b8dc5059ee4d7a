// New run: a form over a spec that comes from a preset, an earlier run, a file, or pasted text.

import { reload, setQuery } from "../../router.js";
import { get } from "../../service/routes.js";
import { fill, h, latest, link, pageHead, refill, stack } from "../../ui/dom.js";
import { empty, notice } from "../../ui/states.js";
import { specCaveat, withoutBlanks } from "../run/snippets.js";
import { bound, fields, showProblems } from "./bound.js";
import { guessData } from "./columns.js";
import { dataSection, describeData } from "./data.js";
import { Draft, saveDraft, savedDraft } from "./draft.js";
import { launchPanel } from "./launch.js";
import { methodSection } from "./method.js";
import { modelSection } from "./model.js";
import { QUESTIONS, questionsSection } from "./questions.js";
import { withStarter } from "./starters.js";

const ORIGINS = {
  preset: async (name, signal) => ({ spec: (await get(`/presets/${name}`, {}, signal)).spec }),
  async run(id, signal) {
    // Ranks never change the answer, and the best count may differ for the edited spec.
    const { ranks, ...spec } = await get(`/runs/${id}/spec`, {}, signal);
    return { spec: withoutBlanks(spec) };
  },
  async dataset(id, signal) {
    const dataset = await get(`/datasets/${id}`, {}, signal);
    const spec = {
      name: dataset.name.replace(/(\.\w{1,7}){1,2}$/, "").slice(0, 200),
      data: guessData(dataset, []),
      output: { predictions: true },
    };
    return withStarter(spec, dataset.reading);
  },
  spec: () => null,
};

export async function render({ root, params: [origin, id], query, signal }) {
  const key = `${origin}.${id}`;
  const asked = query.get("add");
  const saved = asked ? null : savedDraft(key);
  const [content, { items: methods }] = await Promise.all([
    saved ?? ORIGINS[origin](id, signal),
    get("/methods", {}, signal),
  ]);
  if (!content)
    return fill(
      root,
      empty(
        "This draft is gone",
        "A pasted spec is kept only in the tab where it was pasted.",
        link("#/new", "Start again"),
      ),
    );
  const draft = new Draft(key, content, signal);
  // If the file is gone or unreadable, the check says so.
  draft.source = await describeData(draft.spec, signal).catch(() => null);
  const earlier = origin === "run" ? await get(`/runs/${id}`, { inline: false }, signal) : null;
  if (asked === "fitted") useFitted(draft, earlier?.fit);

  const form = stack();
  const next = latest(signal);
  function build() {
    const own = next();
    const wasOpen = [...form.querySelectorAll("details[open] > summary")].map((summary) => summary.textContent);
    const name = h(
      "section",
      { class: "card name-card" },
      fields(bound(draft, "name", "Name", { placeholder: "Shown in the list of runs" })),
    );
    const sections = [
      name,
      dataSection(draft, own),
      modelSection(draft, own),
      methodSection(draft, methods, own),
      questionsSection(draft, own),
    ];
    for (const summary of sections.flatMap((each) => [...each.querySelectorAll("summary")])) {
      if (wasOpen.includes(summary.textContent)) summary.parentElement.open = true;
    }
    refill(form, sections);
    // Added last, so that it runs after the sections have redrawn their fields.
    draft.addEventListener("checked", () => showProblems(form, draft.problems), { signal: own });
  }
  draft.addEventListener("replaced", build);
  build();

  function startAfresh() {
    saveDraft(key, null);
    reload();
  }
  const afresh = h("button", { type: "button", class: "quiet inline", onclick: startAfresh }, "Discard them");
  const intro = draft.starter
    ? "Here is a first model for your file. Press Run to see it plotted, or adapt it first."
    : draft.spec.description;
  fill(
    root,
    pageHead("New run", intro, link("#/new", "Start from something else")),
    specCaveat(earlier) && notice("warning", specCaveat(earlier)),
    saved && origin !== "spec" && notice("info", ["Your earlier edits are still here. ", afresh]),
    h("div", { class: "workbench" }, form, launchPanel(draft, form, signal)),
  );
  await draft.checkNow();
  if (asked && !signal.aborted) turnOn(form, asked);
}

function useFitted(draft, fit) {
  draft.set("model.parameters", { ...draft.get("model.parameters"), ...fit?.parameters });
  draft.set("fit", undefined);
}

function turnOn(form, question) {
  setQuery({ add: null });
  const box = Object.hasOwn(QUESTIONS, question) && form.querySelector(`[data-focus="ask-${question}"]`);
  if (!box) return;
  if (!box.checked) box.click();
  box.focus();
  box.scrollIntoView({ block: "center" });
}
