// The list of studies.

import { fill, h, link, pageHead } from "../../ui/dom.js";
import { ago, count, titleOf } from "../../ui/format.js";
import { icon } from "../../ui/icons.js";
import { pagedList } from "../../ui/pager.js";
import { empty } from "../../ui/states.js";
import { badge, finishedRuns, progressBar, studyProgress } from "../../ui/status.js";
import { table, unseen } from "../../ui/table.js";
import { STUDY, cancelOrDelete } from "../actions.js";

export async function render({ root, query, signal }) {
  const filters = { search: query.get("search") };
  const list = pagedList({ path: "/studies", filters, query, signal, draw });
  const toolbar = h("div", { class: "row toolbar" }, list.searchBox("Search studies"));

  function draw({ items }) {
    toolbar.hidden = items.length === 0 && !filters.search;
    if (items.length === 0)
      return h(
        "div",
        { class: "card" },
        filters.search ? empty("No study matches", "Try fewer letters.") : noStudies(),
      );
    const name = (study) =>
      h("a", { href: `#/studies/${study.id}`, "data-focus": `open-${study.id}` }, titleOf(study, "Study"));
    const status = (study) => [
      badge(study.status),
      study.status === "running" && progressBar(finishedRuns(study), study.counts.total, "Progress"),
    ];
    const columns = [
      { title: "Name", class: "name", names: true, cell: name },
      { title: "Status", cell: status },
      { title: "Runs ended", class: "number optional", cell: studyProgress },
      { title: "Failed", class: "number optional", cell: (study) => count(study.counts.failed) },
      { title: "Created", class: "number optional muted", cell: (study) => ago(study.created_at) },
      {
        title: unseen("Actions"),
        class: "narrow actions",
        cell: (study) => cancelOrDelete(STUDY, study, { onCancelled: list.refresh, onDeleted: list.refresh }),
      },
    ];
    return h("div", { class: "card flush" }, table("Studies", columns, items));
  }

  await list.refresh();
  const about = "Which filter, with how many particles, is good enough, and what does it cost?";
  fill(
    root,
    pageHead("Studies", about, link("#/studies/new", [icon("plus"), "New study"], "primary")),
    toolbar,
    list.element,
  );
}

const noStudies = () =>
  empty(
    "No studies yet",
    "A study runs one spec under several settings, repeats each, and sets the errors against the times.",
    link("#/studies/new", "Start the first study", "primary"),
  );
