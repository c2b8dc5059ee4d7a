// Questions and passing messages.

import { h, newId, row } from "./dom.js";

export function toast(text) {
  const message = h("p", null, text);
  document.getElementById("toasts").append(message);
  setTimeout(() => message.remove(), 3000 + 40 * text.length);
}

/** Shows a form in a modal dialog; resolves to the value of the button that closed it. */
export function ask(title, content, { insist = false } = {}) {
  const id = newId();
  const form = h("form", { method: "dialog", class: "stack" }, h("h2", { id }, title), content);
  const dialog = h("dialog", { "aria-labelledby": id, closedby: insist ? "none" : null }, form);
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue);
    });
  });
}

export async function confirmDelete(title, text) {
  const buttons = row(
    h("button", { autofocus: true }, "Keep"),
    h("button", { value: "yes", class: "danger" }, "Delete"),
  );
  return (await ask(title, [h("p", { class: "muted" }, text), buttons])) === "yes";
}

/** A button whose `action` cannot be started twice at once, and whose failure is shown. */
export function actionButton(attributes, content, action) {
  const button = h("button", { type: "button", ...attributes }, content);
  button.addEventListener("click", async () => {
    if (button.ariaBusy === "true") return;
    button.ariaBusy = "true";
    try {
      await action();
    } catch (error) {
      if (error.name !== "AbortError") toast(error.message);
    } finally {
      button.ariaBusy = null;
    }
  });
  return button;
}
