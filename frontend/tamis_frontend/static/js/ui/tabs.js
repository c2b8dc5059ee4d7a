// Tabs that the arrow keys move through. Only the open tab is built.

import { fill, h, latest, newId, stack } from "./dom.js";
import { region } from "./states.js";

/** Each tab is {key, title, build(signal)}. */
export function tabs(label, list, { selected, onSelect, signal }) {
  const panel = h("div", { role: "tabpanel", id: newId() });
  const next = latest(signal);
  const buttons = list.map((tab, index) =>
    h(
      "button",
      { type: "button", role: "tab", id: newId(), "aria-controls": panel.id, onclick: () => choose(index) },
      tab.title,
    ),
  );

  function show(index) {
    buttons.forEach((button, at) => {
      button.ariaSelected = String(at === index);
      button.tabIndex = at === index ? 0 : -1;
    });
    panel.setAttribute("aria-labelledby", buttons[index].id);
    fill(panel, region(next(), list[index].build));
  }

  function choose(index) {
    onSelect?.(list[index].key);
    show(index);
  }

  function onkeydown(event) {
    const at = buttons.indexOf(event.target);
    const to = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: -1 }[event.key];
    if (to === undefined || event.altKey) return;
    event.preventDefault();
    const index = (to + list.length) % list.length;
    buttons[index].focus();
    choose(index);
  }

  show(
    Math.max(
      0,
      list.findIndex((tab) => tab.key === selected),
    ),
  );
  return stack(h("div", { class: "tabs", role: "tablist", "aria-label": label, onkeydown }, buttons), panel);
}
