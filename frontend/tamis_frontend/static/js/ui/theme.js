// Light and dark. Follows the system until the user chooses; plots listen for `themechange`.

import { fill } from "./dom.js";
import { icon } from "./icons.js";
import { forBrowser } from "./storage.js";

export function startTheme(button) {
  const system = matchMedia("(prefers-color-scheme: dark)");
  const systemTheme = () => (system.matches ? "dark" : "light");
  const theme = () => forBrowser.get("theme") ?? systemTheme();
  const other = () => (theme() === "dark" ? "light" : "dark");

  function apply() {
    document.documentElement.dataset.theme = theme();
    button.title = button.ariaLabel = `Switch to the ${other()} theme`;
    fill(button, icon(theme() === "dark" ? "sun" : "moon"));
    dispatchEvent(new Event("themechange"));
  }

  button.addEventListener("click", () => {
    forBrowser.set("theme", other() === systemTheme() ? null : other());
    apply();
  });
  system.addEventListener("change", apply);
  apply();
}
