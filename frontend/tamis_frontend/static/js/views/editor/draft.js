// The spec being edited. It is checked by the service after each pause in typing, and survives a reload.

import { parseJson } from "../../service/json.js";
import { post } from "../../service/routes.js";
import { debounce, latest } from "../../ui/dom.js";
import { forTab } from "../../ui/storage.js";

const PAUSE_MILLISECONDS = 300;

export const savedDraft = (key) => parseJson(forTab.get(`draft.${key}`) ?? "null");
export const saveDraft = (key, content) => forTab.set(`draft.${key}`, content && JSON.stringify(content));

/** Emits `change` on each edit, `checked` when the service has answered, and `replaced` when the form must be built again. */
export class Draft extends EventTarget {
  /** The service's latest answer; and the latest in which the model was sound enough to list its names and methods. */
  check = null;
  understood = null;
  isChecking = true;
  /** Mistakes that keep a field's text out of the spec, by key. */
  unreadable = new Map();

  constructor(key, { spec, starter = null }, signal) {
    super();
    Object.assign(this, { key, spec, starter, signal });
    this.nextSignal = latest(signal);
    this.checkSoon = debounce(() => this.checkNow(), PAUSE_MILLISECONDS, signal);
  }

  /** `path` is dotted text, or a list when a part is a user's name. */
  get(path) {
    return parts(path).reduce(
      (value, part) => (value != null && Object.hasOwn(value, part) ? value[part] : undefined),
      this.spec,
    );
  }

  /** Undefined removes the key. */
  set(path, value) {
    const keys = parts(path);
    const put = (section, [key, ...rest]) => {
      if (section == null && value === undefined) return undefined;
      const inner = rest.length > 0 ? put(Object.hasOwn(section ?? {}, key) ? section[key] : undefined, rest) : value;
      return Object.fromEntries(Object.entries({ ...section, [key]: inner }).filter(([, each]) => each !== undefined));
    };
    this.spec = put(this.spec, keys);
    this.touch();
  }

  replace(spec) {
    this.spec = spec;
    this.unreadable.clear();
    this.touch();
    this.dispatchEvent(new Event("replaced"));
  }

  touch() {
    this.isChecking = true;
    this.nextSignal();
    saveDraft(this.key, { spec: this.spec, starter: this.starter });
    this.checkSoon();
    this.dispatchEvent(new Event("change"));
  }

  async checkNow() {
    const signal = this.nextSignal();
    try {
      this.report(await post("/specs/check", this.spec, signal));
    } catch (error) {
      if (!signal.aborted) this.refused(error);
    }
  }

  refused(error) {
    this.report({ errors: error.problems, warnings: [] });
  }

  report(check) {
    this.check = check;
    this.isChecking = false;
    if (check.methods?.length > 0) this.understood = check;
    this.dispatchEvent(new Event("checked"));
  }

  get problems() {
    return this.unreadable.size > 0 ? [...this.unreadable.values()].flat() : (this.check?.errors ?? []);
  }

  /** Calls `draw` now, and again after each of the `events` that changes what `depends` returns. */
  watch(events, depends, draw, signal) {
    let last;
    const update = () => {
      const now = JSON.stringify(depends()) ?? "";
      if (now !== last) draw();
      last = now;
    };
    for (const event of events) this.addEventListener(event, update, { signal });
    update();
  }
}

const parts = (path) => (Array.isArray(path) ? path : path.split("."));
