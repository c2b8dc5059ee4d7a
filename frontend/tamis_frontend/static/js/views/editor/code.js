// A box for equations, with line numbers, colour, and mistakes marked on their lines.

import { fill, h } from "../../ui/dom.js";
import { field } from "../../ui/fields.js";

const TOKEN = /(#.*)|([\p{L}_][\p{L}\p{N}_]*(?=\())|[\p{L}_][\p{L}\p{N}_]*|(\d+\.?\d*(?:e[+-]?\d+)?)|[^]/gu;
const LONGEST_COLOURED = 2000;

function coloured(line) {
  if (line.length > LONGEST_COLOURED) return line;
  return [...line.matchAll(TOKEN)].map(([text, comment, call, literal]) => {
    const kind = comment ? "comment" : call ? "call" : literal && "literal";
    return kind ? h("span", { class: kind }, text) : text;
  });
}

/** `lineOf(problem)` finds the line of a problem that does not give one. */
export function codeField(label, text, onInput, { hint, placeholder, lineOf } = {}) {
  const copy = h("pre", { "aria-hidden": true });
  const input = h("textarea", {
    value: text,
    placeholder,
    spellcheck: "false",
    autocapitalize: "off",
    autocomplete: "off",
  });
  const element = field(label, input, { hint });
  const box = h("div", { class: "code" }, copy);
  input.replaceWith(box);
  box.append(input);

  const draw = () =>
    fill(
      copy,
      input.value.split("\n").map((line) => h("div", null, coloured(line))),
    );
  const lineFor = (problem) => problem.line ?? lineOf?.(problem, input.value);
  input.addEventListener("input", () => {
    draw();
    onInput(input.value);
  });

  const showMessages = element.showProblems;
  element.showProblems = (problems) => {
    showMessages(problems);
    const wrong = problems.map(lineFor);
    [...copy.children].forEach((line, index) => line.classList.toggle("wrong", wrong.includes(index + 1)));
  };
  element.goTo = (problem) => {
    const before = input.value.split("\n").slice(0, (lineFor(problem) ?? 1) - 1);
    const at = before.reduce((sum, line) => sum + line.length + 1, 0) + (problem.column ?? 1) - 1;
    input.setSelectionRange(at, at);
  };
  draw();
  return element;
}
