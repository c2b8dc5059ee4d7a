// Takes a data file by drop, click or keyboard, and uploads it.

import { uploadDataset } from "../service/routes.js";
import { fill, h, stack } from "./dom.js";
import { icon } from "./icons.js";
import { notice } from "./states.js";

export function dropzone({ title, about, compact = false, signal }, onUploaded) {
  const heading = h("strong", null, title);
  const outcome = stack();

  async function upload(file) {
    if (!file || zone.ariaBusy) return;
    zone.ariaBusy = "true";
    heading.textContent = `Reading ${file.name}…`;
    fill(outcome);
    try {
      await onUploaded(await uploadDataset(file, signal));
    } catch (error) {
      if (!signal.aborted) fill(outcome, notice("error", error.message, "The file was not read."));
    } finally {
      zone.ariaBusy = null;
      heading.textContent = title;
      input.value = "";
    }
  }

  const input = h("input", { type: "file", class: "unseen", onchange: () => upload(input.files[0]) });
  const zone = h(
    "label",
    {
      class: compact ? "dropzone compact" : "dropzone",
      ondragover: () => zone.classList.add("over"),
      ondragleave: () => zone.classList.remove("over"),
      ondrop: (event) => {
        zone.classList.remove("over");
        upload(event.dataTransfer.files[0]);
      },
    },
    input,
    icon("upload"),
    heading,
    about && h("span", { class: "muted small" }, about),
  );
  return stack(zone, outcome);
}
