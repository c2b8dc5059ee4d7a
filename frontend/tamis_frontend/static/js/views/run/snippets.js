// A spec as code that runs it again. Users' text stays inside its quotes.

const LONGEST_FLAT = 100;

/** Why the spec of a continued run would not give that run again, if it would not. */
export const specCaveat = (run) => run?.warnings.find(({ code }) => code === "spec_incomplete")?.message;

/** Nested values, indented, with each short part and each plain list on one line. */
function layOut(value, scalar, indent = "") {
  if (value === null || typeof value !== "object" || JSON.isRawJSON?.(value)) return scalar(value);
  const inner = `${indent}    `;
  const isList = Array.isArray(value);
  const items = Object.entries(value).map(
    ([key, each]) => (isList ? "" : `${JSON.stringify(key)}: `) + layOut(each, scalar, inner),
  );
  const [open, close] = isList ? "[]" : "{}";
  const flat = `${open}${items.join(", ")}${close}`;
  const isPlainList = isList && value.every((each) => each === null || typeof each !== "object");
  return isPlainList || flat.length <= LONGEST_FLAT
    ? flat
    : `${open}\n${inner}${items.join(`,\n${inner}`)}\n${indent}${close}`;
}

export function asCurl(spec, address, needsToken) {
  const token = needsToken ? ' -H "Authorization: Bearer $TAMIS_TOKEN"' : "";
  // The shell expands nothing in a quoted here-document, and no line of JSON can be the bare word that ends it.
  const command = `curl '${address.replaceAll("'", "%27")}' -H 'Content-Type: application/json'${token} --data-binary @- <<'SPEC'`;
  return `${command}\n${layOut(spec, JSON.stringify)}\nSPEC\n`;
}

const PYTHON_WORDS = new Map([
  [null, "None"],
  [true, "True"],
  [false, "False"],
]);

/** `file` stands in for an uploaded dataset, which only the service can find by its id. */
export function asPython(spec, file) {
  const { dataset, ...reading } = spec.data ?? {};
  const local = dataset ? { ...spec, data: { ...reading, file } } : spec;
  const literal = layOut(local, (value) => PYTHON_WORDS.get(value) ?? JSON.stringify(value));
  return `import tamis\n\nspec = ${literal}\nresult = tamis.run(spec)\nprint(result.to_pandas())\n`;
}

const isBlank = (value) => value == null || value === "" || (Array.isArray(value) && value.length === 0);

/** `spec` without the keys of its sections that say nothing. Empty quantiles do say something: none. */
export function withoutBlanks(spec) {
  const isMapping = (value) => value?.constructor === Object;
  const keep = ([key, value]) =>
    key === "quantiles" || !(isBlank(value) || (isMapping(value) && key !== "marginals" && !Object.keys(value).length));
  const trim = (section) => (isMapping(section) ? Object.fromEntries(Object.entries(section).filter(keep)) : section);
  return trim(Object.fromEntries(Object.entries(spec).map(([key, section]) => [key, trim(section)])));
}
