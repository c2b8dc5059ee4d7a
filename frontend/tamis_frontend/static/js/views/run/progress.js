// What a run is doing while it is queued or running.

import { get } from "../../service/routes.js";
import { debounce, fill, h, stack } from "../../ui/dom.js";
import { count, seconds, sentence } from "../../ui/format.js";
import { notice } from "../../ui/states.js";
import { progressBar } from "../../ui/status.js";

const PHASES = {
  queued: "Waiting for a worker with free cores.",
  starting: "A worker has taken the run.",
  compiling: "Turning the equations into machine code. This takes a few seconds, once for each model.",
  fitting: "Searching for the parameters that explain the data best.",
  filtering: "Working through the rows.",
  finishing: "Writing the results.",
};

export function progressCard(signal) {
  const title = h("h2", { role: "status" });
  const detail = h("div", { class: "stack tight" });
  const trouble = stack();
  let phaseStart;

  function timeLeft({ phase, done, total }) {
    if (phaseStart?.phase !== phase) phaseStart = { phase, done, at: performance.now() };
    const spent = (performance.now() - phaseStart.at) / 1000;
    if (spent < 2 || done <= phaseStart.done) return "";
    return `, about ${seconds(Math.ceil((spent * (total - done)) / (done - phaseStart.done)) || 1)} left`;
  }

  const explainWait = debounce(
    async () => {
      const health = await get("/health", {}, signal).catch(() => null);
      if (title.textContent === "Queued" && !health?.workers) {
        fill(
          trouble,
          notice("warning", "No worker is running. Start one with tamis worker, and this run begins by itself."),
        );
      }
    },
    8000,
    signal,
  );

  function show(run) {
    const progress =
      run.status === "running" && run.progress
        ? run.progress
        : { phase: run.status === "queued" ? "queued" : "starting" };
    if (title.textContent !== sentence(progress.phase)) {
      title.textContent = sentence(progress.phase);
      fill(trouble);
      if (run.status === "queued") explainWait();
    }
    const amount = progress.total > 1 && `${count(progress.done)} of ${count(progress.total)}${timeLeft(progress)}`;
    fill(
      detail,
      progressBar(progress.done, progress.total, "Progress"),
      h("div", { class: "row spread muted small" }, h("span", null, PHASES[progress.phase]), h("span", null, amount)),
    );
  }

  const showTrouble = (error) => fill(trouble, error && notice("warning", error.message, "Progress is not arriving."));
  const note = h("p", { class: "hint" }, "The results appear here when it ends. It carries on if you leave this page.");
  return { element: h("section", { class: "card stack" }, title, detail, note, trouble), show, showTrouble };
}
