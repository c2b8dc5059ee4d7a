// Requests to the service: one error type, the access token, and server-sent events.

import { ask } from "../ui/dialogs.js";
import { h, row } from "../ui/dom.js";
import { field } from "../ui/fields.js";
import { parseJson } from "./json.js";

/** `status` is the HTTP status, or 0 without a reply. `problems` locate the mistakes in a spec. */
class ServiceError extends Error {
  constructor(status, message, problems) {
    super(message);
    this.status = status;
    this.problems = problems ?? [{ message }];
  }
}

export const access = { needsToken: false };

/** Relative to the page, so that the service may sit under a prefix. */
export function url(path, query = {}) {
  const target = new URL(`api/v1${path}`, document.baseURI);
  for (const [key, value] of Object.entries(query)) {
    for (const each of [value].flat()) if (each != null && each !== "") target.searchParams.append(key, each);
  }
  return target.href;
}

function encode(body) {
  if (body === undefined || body instanceof FormData) return { body };
  if (typeof body === "string") return { body, headers: { "Content-Type": "application/yaml" } };
  return { body: JSON.stringify(body), headers: { "Content-Type": "application/json" } };
}

/** Resolves to the reply: parsed if it is JSON, else as text. */
export async function request(method, path, { query, body, signal } = {}) {
  let reply, text;
  try {
    reply = await fetch(url(path, query), { method, signal, ...encode(body) });
    text = await reply.text();
  } catch (error) {
    if (signal?.aborted) throw error;
    throw new ServiceError(0, "No reply came. Check that tamis serve is running, then try again.");
  }
  if (reply.status === 401 && path !== "/session") {
    await signIn();
    return request(method, path, { query, body, signal });
  }
  const content = text && reply.headers.get("Content-Type")?.includes("json") ? parseJson(text) : text;
  if (reply.ok) return content;
  const message = content.error?.message ?? `The service answered with status ${reply.status}. Its log may say why.`;
  throw new ServiceError(reply.status, message, content.error?.problems);
}

export async function askForTokenIfNeeded() {
  // If the service is down, the view's own request says so.
  const session = await request("GET", "/session").catch(() => ({}));
  access.needsToken = Boolean(session.token_required);
  if (session.token_required && !session.authenticated) await signIn();
}

let signingIn;

/** The service trades the token for an HttpOnly cookie, so the page never keeps it. */
function signIn() {
  access.needsToken = true;
  signingIn ??= tokenDialog().finally(() => (signingIn = null));
  return signingIn;
}

function tokenDialog() {
  const input = h("input", { type: "password", required: true, autofocus: true, autocomplete: "current-password" });
  const entry = field("Access token", input, {
    hint: "Whoever runs this service chose it, as TAMIS_TOKEN. This browser asks once.",
  });
  async function onclick(event) {
    event.preventDefault();
    if (!input.reportValidity()) return;
    try {
      await request("POST", "/session", { body: { token: input.value.trim() } });
      input.closest("dialog").close();
    } catch (error) {
      entry.showProblems([
        { message: error.status === 401 ? "That is not the token. Check it and try again." : error.message },
      ]);
      input.select();
    }
  }
  return ask("This service needs a token", [entry, row(h("button", { class: "primary", onclick }, "Continue"))], {
    insist: true,
  });
}

export const isActive = (item) => ["queued", "running"].includes(item.status);

const RETRY_MILLISECONDS = 2000;

/**
 * Calls `onChange` with the run or study at `path` each time it changes, until it ends.
 * `onTrouble` gets the error while the service is out of reach, and null once it is back.
 */
export function follow(path, signal, onChange, onTrouble) {
  if (signal.aborted) return;
  const source = new EventSource(url(`${path}/events`));
  signal.addEventListener("abort", () => source.close());
  source.addEventListener("progress", (event) => onChange(parseJson(event.data)));
  source.addEventListener("done", (event) => {
    source.close();
    onChange(parseJson(event.data));
  });
  // EventSource hides the cause, and gives up on some. A plain request tells them apart.
  source.addEventListener("error", async () => {
    source.close();
    try {
      const item = await request("GET", path, { signal });
      onTrouble(null);
      onChange(item);
      if (!isActive(item)) return;
    } catch (error) {
      if (signal.aborted) return;
      onTrouble(error);
      if (error.status === 404) return;
    }
    setTimeout(follow, RETRY_MILLISECONDS, path, signal, onChange, onTrouble);
  });
}
