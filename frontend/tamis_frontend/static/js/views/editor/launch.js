// The panel beside the form: whether the spec is ready, what it will cost, and the Run button.

import { go } from "../../router.js";
import { post } from "../../service/routes.js";
import { actionButton, toast } from "../../ui/dialogs.js";
import { fill, h, hint, refill } from "../../ui/dom.js";
import { bytes, count, plural, shorten } from "../../ui/format.js";
import { icon } from "../../ui/icons.js";
import { facts } from "../../ui/table.js";
import { goToProblem } from "./bound.js";
import { saveDraft } from "./draft.js";

const MOST_LISTED = 3;

export function launchPanel(draft, form, signal) {
  const verdict = h("p", { role: "status" });
  const detail = h("div", { class: "stack tight detail" });

  function showFirstProblem() {
    const [problem] = draft.problems;
    if (!goToProblem(form, problem)) toast(problem.message);
  }

  // Never disabled: pressing it with a mistake in the form leads to the mistake.
  const run = actionButton(
    { class: "primary", "aria-keyshortcuts": "Control+Enter" },
    [icon("play"), "Run"],
    async () => {
      if (draft.unreadable.size > 0 || (!draft.isChecking && draft.check.valid === false)) return showFirstProblem();
      try {
        go(`/runs/${(await post("/runs", draft.spec, signal)).id}`);
      } catch (error) {
        if (error.status !== 422) throw error;
        draft.refused(error);
        showFirstProblem();
      }
    },
  );

  function study() {
    if (draft.problems.length > 0) return showFirstProblem();
    saveDraft("study", { spec: draft.spec });
    go("/studies/new", { draft: 1 });
  }

  function draw() {
    const { problems, check, isChecking } = draft;
    const [look, glyph, text] = isChecking
      ? ["muted", "clock", "Checking…"]
      : problems.length > 0
        ? ["bad", "alert", `${plural(problems.length, "problem")} to mend`]
        : ["good", "check", "Ready to run"];
    verdict.className = `verdict ${look}`;
    fill(verdict, icon(glyph), text);
    if (isChecking) return;
    const jump = (problem, index) =>
      h(
        "button",
        {
          type: "button",
          class: "problem",
          "data-focus": `problem-${index}`,
          onclick: () => goToProblem(form, problem),
        },
        shorten(problem.message, 260),
      );
    const cost = [
      ["Rows", count(check.rows)],
      ["States", count(check.states?.length)],
      ["Memory", bytes(check.memory_bytes)],
      ["Ranks", count(check.ranks)],
    ];
    const warnings = check.warnings.map((warning) => h("p", { class: "notice warning small" }, warning.message));
    refill(detail, problems.length > 0 ? problems.slice(0, MOST_LISTED).map(jump) : facts(cost), warnings);
  }

  for (const event of ["change", "checked"]) draft.addEventListener(event, draw, { signal });
  addEventListener("keydown", (event) => event.key === "Enter" && (event.ctrlKey || event.metaKey) && run.click(), {
    signal,
  });
  draw();
  return h(
    "aside",
    { class: "card stack", "aria-label": "Start the run" },
    verdict,
    detail,
    run,
    h(
      "div",
      { class: "stack tight detail" },
      h("button", { type: "button", onclick: study }, "Vary it in a study"),
      hint("Ctrl+Enter runs from any field."),
    ),
  );
}
