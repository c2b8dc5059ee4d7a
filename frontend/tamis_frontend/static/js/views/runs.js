// The list of runs.

import { loadPlotly } from "../plots/plotly.js";
import { address, go, setQuery } from "../router.js";
import { debounce, fill, h, link, pageHead, refill } from "../ui/dom.js";
import { select } from "../ui/fields.js";
import { ago, count, likelihood, number, plural, seconds, sentence, titleOf } from "../ui/format.js";
import { icon } from "../ui/icons.js";
import { pagedList } from "../ui/pager.js";
import { empty } from "../ui/states.js";
import { STATUSES, runStatus } from "../ui/status.js";
import { table, unseen } from "../ui/table.js";
import { RUN, cancelOrDelete } from "./actions.js";

const MOST_COMPARED = 20;

export async function render({ root, query, signal }) {
  const ticked = new Set(query.get("ticked")?.split(",").filter(Boolean));
  const filters = Object.fromEntries(["search", "status", "sort", "study"].map((key) => [key, query.get(key)]));
  const list = pagedList({ path: "/runs", filters, query, signal, draw });
  const selection = h("div", { class: "selection row", role: "region", "aria-label": "Ticked runs" });
  const statuses = [[null, "Any status"], ...STATUSES.map((status) => [status, sentence(status)])];
  const toolbar = h(
    "div",
    { class: "row toolbar" },
    list.searchBox("Search runs"),
    select(statuses, filters.status, (status) => list.change({ status }), { "aria-label": "Status" }),
  );

  function setTicked(id, isTicked) {
    ticked[isTicked ? "add" : "delete"](id);
    setQuery({ ticked: [...ticked].join(",") });
    drawSelection();
  }

  function drawSelection() {
    selection.hidden = ticked.size === 0;
    const advice =
      ticked.size < 2
        ? "; tick another"
        : ticked.size > MOST_COMPARED
          ? `; at most ${MOST_COMPARED} can be compared`
          : "";
    const clear = () => {
      for (const box of list.element.querySelectorAll("input:checked")) box.checked = false;
      for (const id of ticked) setTicked(id, false);
    };
    const compare = () => go("/compare", { runs: [...ticked].join(",") });
    refill(
      selection,
      h("span", { role: "status" }, `${plural(ticked.size, "run")} ticked${advice}`),
      h("button", { type: "button", class: "quiet", onclick: clear }, "Clear"),
      h("button", { type: "button", class: "primary", disabled: Boolean(advice), onclick: compare }, "Compare"),
    );
  }

  const tickBox = (run) =>
    h("input", {
      type: "checkbox",
      checked: ticked.has(run.id),
      "aria-label": `Compare ${titleOf(run)}`,
      "data-focus": `tick-${run.id}`,
      onchange: (event) => setTicked(run.id, event.target.checked),
    });

  function endButton(run) {
    const onDeleted = () => {
      setTicked(run.id, false);
      list.refresh();
    };
    return cancelOrDelete(RUN, run, { onCancelled: list.refresh, onDeleted });
  }

  function draw({ items }) {
    const isFiltered = filters.search || filters.status;
    toolbar.hidden = items.length === 0 && !isFiltered;
    if (items.length === 0) return h("div", { class: "card" }, isFiltered ? noMatch(filters) : noRuns());
    const sort = filters.sort ?? "-created_at";
    const onChange = (key, descending) => list.change({ sort: `${descending ? "-" : ""}${key}` });
    const columns = [
      { title: unseen("Compare"), class: "narrow", cell: tickBox },
      ...COLUMNS,
      { title: unseen("Actions"), class: "narrow actions", cell: endButton },
    ];
    const sorting = { key: sort.replace("-", ""), descending: sort.startsWith("-"), onChange };
    return h("div", { class: "card flush" }, table("Runs", columns, items, sorting));
  }

  await list.refresh();
  drawSelection();
  const head = filters.study
    ? pageHead("Runs of a study", null, link(`#/studies/${encodeURIComponent(filters.study)}`, "Back to the study"))
    : pageHead(
        "Runs",
        "Open one to see its estimates, or tick several to compare them.",
        link("#/new", [icon("plus"), "New run"], "primary"),
      );
  fill(root, head, toolbar, list.element, selection);
  // The next click most likely leads to a plot, so plotly.js loads while the list is being read.
  debounce(() => loadPlotly().catch(() => {}), 500, signal)();
}

const nameCell = (run) => [
  h("a", { href: `#/runs/${run.id}`, "data-focus": `open-${run.id}` }, titleOf(run)),
  run.parent_id && [" ", h("span", { class: "badge" }, "continued")],
  h("p", { class: "hint on-phone" }, methodCell(run), ` · ${ago(run.created_at)}`),
];

const methodCell = (run) => [run.method, run.size && h("span", { class: "muted" }, ` · ${count(run.size)}`)];

const COLUMNS = [
  { title: "Name", sort: "name", class: "name", names: true, cell: nameCell },
  { title: "Status", sort: "status", cell: runStatus },
  { title: "Method", sort: "method", class: "optional", cell: methodCell },
  { title: "RMS error", sort: "rms", class: "number optional", cell: (run) => number(run.summary?.rms) },
  {
    title: "Log-likelihood",
    sort: "log_likelihood",
    descending: true,
    class: "number optional",
    cell: (run) => likelihood(run.summary?.log_likelihood),
  },
  { title: "Elapsed", sort: "elapsed_s", class: "number optional", cell: (run) => seconds(run.summary?.elapsed_s) },
  {
    title: "Created",
    sort: "created_at",
    descending: true,
    class: "number optional",
    cell: (run) => h("time", { class: "muted", title: new Date(run.created_at).toLocaleString() }, ago(run.created_at)),
  },
];

const noRuns = () =>
  empty(
    "No runs yet",
    "Drop in a file of your own and get a first model for it, or try one of the presets.",
    link("#/new", "Start the first run", "primary"),
  );

const noMatch = ({ study }) =>
  empty(
    "No run matches",
    "Search looks at names, methods and ids. Try fewer letters or another status.",
    link(address("/runs", { study, page: 1 }), "Show all runs"),
  );
