// Starts the dashboard and says which view each address shows.

import { loadPlotly } from "./plots/plotly.js";
import { startRouter } from "./router.js";
import { askForTokenIfNeeded } from "./service/http.js";
import { startTheme } from "./ui/theme.js";

const ROUTES = [
  { path: /^\/(?:runs)?$/, section: "runs", load: () => import("./views/runs.js") },
  { path: /^\/runs\/([\w-]+)$/, section: "runs", plots: true, load: () => import("./views/run/page.js") },
  { path: /^\/compare$/, section: "runs", plots: true, load: () => import("./views/compare/page.js") },
  { path: /^\/new$/, section: "new", load: () => import("./views/editor/start.js") },
  {
    path: /^\/new\/(preset|run|dataset|spec)\/([\w-]+)$/,
    section: "new",
    load: () => import("./views/editor/page.js"),
  },
  { path: /^\/studies$/, section: "studies", load: () => import("./views/study/list.js") },
  { path: /^\/studies\/new$/, section: "studies", load: () => import("./views/study/form.js") },
  { path: /^\/studies\/([\w-]+)$/, section: "studies", plots: true, load: () => import("./views/study/page.js") },
];

const main = document.getElementById("view");
document.getElementById("skip").addEventListener("click", () => main.focus());
// A file dropped beside its target would replace the page, and the work on it.
for (const type of ["dragover", "drop"]) {
  addEventListener(type, (event) => event.dataTransfer?.types.includes("Files") && event.preventDefault());
}
startTheme(document.getElementById("theme"));
const admitted = askForTokenIfNeeded();
startRouter(main, ROUTES, (route) => {
  // Fetched beside the view's own data; a failure is reported by the plot that needs it.
  if (route.plots) loadPlotly().catch(() => {});
  return admitted;
});
