// Cancelling and deleting, for runs and studies alike.

import { isActive } from "../service/http.js";
import { post, remove } from "../service/routes.js";
import { actionButton, confirmDelete } from "../ui/dialogs.js";
import { shorten, titleOf } from "../ui/format.js";
import { icon } from "../ui/icons.js";

export const RUN = { path: "/runs", noun: "Run", loses: "Its results go with it." };
export const STUDY = { path: "/studies", noun: "Study", loses: "All of its runs go with it." };

/** Cancel while `item` is active, and delete once it has ended. */
export function cancelOrDelete(kind, item, { onCancelled, onDeleted }) {
  const title = shorten(titleOf(item, kind.noun), 80);
  const path = `${kind.path}/${item.id}`;
  const focus = { "data-focus": `end-${item.id}` };
  if (isActive(item)) {
    const cancel = () => post(`${path}/cancel`).then(onCancelled);
    return actionButton({ class: "quiet", "aria-label": `Cancel ${title}`, ...focus }, "Cancel", cancel);
  }
  return actionButton(
    { class: "icon", title: "Delete", "aria-label": `Delete ${title}`, ...focus },
    icon("trash"),
    async () => {
      if (!(await confirmDelete(`Delete “${title}”?`, `${kind.loses} This cannot be undone.`))) return;
      await remove(path);
      onDeleted();
    },
  );
}
