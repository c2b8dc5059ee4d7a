// The state of a run or a study, in words and a shape as well as a colour.

import { h } from "./dom.js";
import { count, sentence } from "./format.js";
import { icon } from "./icons.js";

const ICONS = { queued: "clock", running: "play", succeeded: "check", failed: "cross", cancelled: "stop" };

export const STATUSES = Object.keys(ICONS);

export const badge = (status, text = sentence(status)) =>
  h("span", { class: `badge ${status}` }, icon(ICONS[status]), text);

export const progressBar = (done, total, label) =>
  h("progress", { max: total || 1, value: total ? done : null, "aria-label": label });

export function runStatus(run) {
  if (run.status !== "running" || !run.progress) return badge(run.status);
  const { phase, done, total } = run.progress;
  return [badge("running", sentence(phase)), progressBar(done, total, sentence(phase))];
}

export const finishedRuns = ({ counts }) => counts.succeeded + counts.failed + counts.cancelled;
export const studyProgress = (study) => `${count(finishedRuns(study))} of ${count(study.counts.total)}`;
