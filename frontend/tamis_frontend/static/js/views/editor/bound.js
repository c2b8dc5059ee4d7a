// Fields tied to one key of the draft, and the way each problem finds its field.

import { card, h, hint } from "../../ui/dom.js";
import { field, select, textInput } from "../../ui/fields.js";
import { TYPES } from "./values.js";

/** Marks `element` as the place for problems at or below `path`. */
export function placeOf(path, element) {
  element.dataset.key = [path].flat().join(".");
  return element;
}

/** A field that sets `path`. Left blank, it removes the key. With `choices`, it is a menu. */
export function bound(draft, path, label, { type = "text", choices, hint: about, placeholder, otherwise, after } = {}) {
  function set(value) {
    draft.set(path, value);
    after?.();
  }
  const control = choices
    ? select(choices, draft.get(path) ?? otherwise, set)
    : textInput(
        TYPES[type].show(draft.get(path)),
        (text) => set(text.trim() ? TYPES[type].parse(text.trim()) : undefined),
        { placeholder },
      );
  control.dataset.focus = `${control.type}-${path}`;
  return placeOf(path, field(label, control, { hint: about }));
}

export const fields = (...children) => h("div", { class: "fields" }, children);

export const more = (title, isOpen, ...children) =>
  h("details", { open: Boolean(isOpen) }, h("summary", null, title), h("div", { class: "stack" }, children));

/** A place for the problems under `path` that no field claims. */
export function faultsOf(path) {
  const element = h("p", { class: "fault", tabindex: -1 });
  element.showProblems = (problems) => (element.textContent = problems.map((problem) => problem.message).join("\n"));
  return placeOf(path, element);
}

export const section = (path, heading, ...children) => card(heading, faultsOf(path), children);

/** A radio button or a tick box, as a small card. */
export const choice = (attributes, title, about) =>
  h("label", { class: "choice" }, h("input", attributes), h("strong", null, title), about && hint(about));

function placeFor(form, problem) {
  const holds = ({ dataset: { key } }) =>
    problem.key === key || [".", "["].some((mark) => problem.key?.startsWith(key + mark));
  return [...form.querySelectorAll("[data-key]")]
    .filter(holds)
    .sort((a, b) => b.dataset.key.length - a.dataset.key.length)[0];
}

export function showProblems(form, problems) {
  const places = problems.map((problem) => placeFor(form, problem));
  for (const place of form.querySelectorAll("[data-key]"))
    place.showProblems(problems.filter((_, index) => places[index] === place));
  for (const place of places) place?.closest("details")?.toggleAttribute("open", true);
}

/** Moves the keyboard to the problem's field, and to its line. False if it has no field. */
export function goToProblem(form, problem) {
  const place = placeFor(form, problem);
  (place?.querySelector("textarea, input, select") ?? place)?.focus();
  place?.goTo?.(problem);
  return Boolean(place);
}
