// Labelled form controls.

import { h, newId, refill } from "./dom.js";

/** `control` under its label, with a hint and a place for its error. */
export function field(label, control, { hint, inline = false } = {}) {
  control.id ||= newId();
  const note = h("p", { class: "hint", id: newId() }, hint);
  const fault = h("p", { class: "fault", id: newId() });
  control.setAttribute("aria-describedby", `${fault.id} ${note.id}`);
  const element = h(
    "div",
    { class: inline ? "field inline" : "field" },
    h("label", { for: control.id }, label),
    control,
    fault,
    note,
  );
  element.showProblems = (problems) => {
    fault.textContent = problems.map((problem) => problem.message).join("\n");
    control.ariaInvalid = problems.length ? "true" : null;
  };
  return element;
}

export const textInput = (value, onInput, attributes) =>
  h("input", {
    type: "text",
    value: value ?? "",
    autocomplete: "off",
    autocapitalize: "off",
    spellcheck: "false",
    oninput: onInput && ((event) => onInput(event.target.value)),
    ...attributes,
  });

/** Each choice is a text, or [value, text]. Values keep their type. */
export function select(choices, value, onChange, attributes) {
  const pairs = choices.map((choice) => (Array.isArray(choice) ? choice : [choice, choice]));
  const onchange = (event) => onChange(pairs[event.target.selectedIndex][0]);
  const options = pairs.map(([each, text]) => h("option", { selected: each === value }, text));
  return h("select", { onchange, ...attributes }, options);
}

export function tick(label, checked, onChange, attributes) {
  const box = h("input", {
    type: "checkbox",
    checked,
    onchange: (event) => onChange(event.target.checked),
    ...attributes,
  });
  return h("label", { class: "tick" }, box, label);
}

const MOST_CHIPS = 12;

/** Chooses among `names`: one of them, or up to `most`. A long list gets a search box. */
export function picker(label, names, initial, onChange, most = 1) {
  let chosen = initial;
  const chips = h("span", { style: { display: "contents" } });

  function toggle(name) {
    const next = chosen.includes(name) ? chosen.filter((each) => each !== name) : [...chosen, name].slice(-most);
    if (next.length === 0) return;
    chosen = next;
    draw();
    onChange(chosen);
  }

  function draw() {
    const shown = names.length <= MOST_CHIPS ? names : [...new Set([...names.slice(0, 4), ...chosen])];
    const chip = (name) =>
      h(
        "button",
        {
          type: "button",
          class: "chip",
          "aria-pressed": chosen.includes(name),
          "data-focus": name,
          onclick: () => toggle(name),
        },
        h("span", null, name),
      );
    refill(chips, shown.map(chip));
  }

  draw();
  const search = names.length > MOST_CHIPS && nameSearch(label, names, (name) => chosen.includes(name) || toggle(name));
  return h("div", { class: "row picker", role: "group", "aria-label": label }, chips, search);
}

function nameSearch(label, names, onPick) {
  const suggestions = h("datalist", { id: newId() });
  const suggest = (text) =>
    refill(
      suggestions,
      names
        .filter((name) => name.includes(text))
        .slice(0, 50)
        .map((name) => h("option", { value: name })),
    );
  function onchange() {
    const text = input.value.trim();
    // "17" is short for "x[17]".
    const name = names.includes(text) ? text : names.find((each) => each.endsWith(`[${text}]`));
    input.ariaInvalid = text && !name ? "true" : null;
    if (!name) return;
    input.value = "";
    onPick(name);
  }
  const placeholder = `Find among ${names.length.toLocaleString("en")}…`;
  const input = textInput("", suggest, { list: suggestions.id, placeholder, "aria-label": `Find: ${label}`, onchange });
  suggest("");
  return [input, suggestions];
}
