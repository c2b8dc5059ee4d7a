// Downloads, and the spec ready to copy.

import { KINDS } from "../../plots/style.js";
import { access, url } from "../../service/http.js";
import { get, post } from "../../service/routes.js";
import { actionButton, toast } from "../../ui/dialogs.js";
import { card, h, hint, row } from "../../ui/dom.js";
import { icon } from "../../ui/icons.js";
import { tabs } from "../../ui/tabs.js";
import { asCurl, asPython, specCaveat, withoutBlanks } from "./snippets.js";

const MOST_SHOWN = 20_000;

export async function build(run, _query, signal) {
  const spec = withoutBlanks(await get(`/runs/${run.id}/spec`, {}, signal));
  const download = (text, path, query) =>
    h("a", { class: "button", href: url(`/runs/${run.id}/${path}`, query), download: "" }, icon("download"), text);
  const downloads = row(
    run.contents?.parts.map((part) => download(`${KINDS[part].title} (CSV)`, part, { format: "csv" })),
    run.contents && download("Whole result (JSON)", "result"),
    download("Spec (YAML)", "spec", { format: "yaml" }),
  );
  async function python(own) {
    const file =
      spec.data?.dataset &&
      (await get(`/datasets/${spec.data.dataset}`, {}, own).catch(() => ({ name: "data.csv" }))).name;
    return snippet(
      asPython(spec, file),
      file ? "Runs without the service, in the folder that holds the data file." : "Runs without the service.",
    );
  }
  const forms = [
    {
      title: "YAML",
      build: async (own) =>
        snippet((await post("/specs/yaml", spec, own)).text, "For tamis submit, or to paste into New run."),
    },
    {
      title: "curl",
      build: () => snippet(asCurl(spec, url("/runs"), access.needsToken), "Starts the same run on this service."),
    },
    { title: "Python", build: python },
  ];
  const about = specCaveat(run) ?? "With every default and the seed filled in, so it gives the same numbers again.";
  return [
    card({ title: "Downloads" }, downloads),
    card({ title: "The spec", about }, tabs("Forms of the spec", forms, { signal })),
  ];
}

function snippet(text, about) {
  const isLong = text.length > MOST_SHOWN;
  const code = h(
    "pre",
    { class: "snippet", tabindex: 0, role: "group", "aria-label": "Code" },
    isLong ? `${text.slice(0, MOST_SHOWN)}\n…` : text,
  );
  async function copy() {
    if (navigator.clipboard) await navigator.clipboard.writeText(text);
    else {
      // Over plain HTTP, other than on loopback, browsers offer only the older way.
      code.textContent = text;
      getSelection().selectAllChildren(code);
      document.execCommand("copy");
    }
    toast("Copied");
  }
  return [
    h(
      "div",
      { class: "row spread" },
      hint(about, isLong && " Only the start is shown; Copy takes it all."),
      actionButton({}, "Copy", copy),
    ),
    code,
  ];
}
