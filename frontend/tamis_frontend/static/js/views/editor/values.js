// Between what is typed in a field and a value in a spec.

import { exactInteger } from "../../service/json.js";

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

/** A number if it reads as one. Anything else stays text, for the service to explain. */
export function parseNumber(text) {
  const plain = text.trim().replaceAll("−", "-");
  if (/^\d{16,}$/.test(plain)) return exactInteger(plain.replace(/^0+(?=\d)/, ""));
  return NUMBER.test(plain) && Number.isFinite(+plain) ? +plain : text.trim();
}

/** Cuts at the commas that are outside brackets and quotes. */
function splitList(text) {
  const items = [""];
  let depth = 0;
  for (const [piece] of text.matchAll(/"(?:[^"\\]|\\.)*"|[^]/g)) {
    if ("[{(".includes(piece)) depth += 1;
    if ("]})".includes(piece)) depth -= 1;
    if (piece === "," && depth === 0) items.push("");
    else items[items.length - 1] += piece;
  }
  return items.map((item) => item.trim()).filter(Boolean);
}

/** A number, a word, a [list] of these, or any JSON. */
function parseValue(text) {
  const trimmed = text.trim();
  const number = parseNumber(trimmed);
  if (typeof number !== "string") return number;
  try {
    return JSON.parse(trimmed);
  } catch {
    return /^\[.*\]$/s.test(trimmed) ? parseList(trimmed.slice(1, -1)) : trimmed;
  }
}

export const parseList = (text) => splitList(text).map(parseValue);

export function showValue(value) {
  if (typeof value === "string")
    return parseValue(value) === value && /^[^,"{}()[\]]+(\[\d+\])?$/.test(value) ? value : JSON.stringify(value);
  if (Array.isArray(value)) return `[${showList(value)}]`;
  return value == null ? "" : JSON.stringify(value);
}

export const showList = (values) => [values ?? []].flat().map(showValue).join(", ");

/** How each type of field reads and writes its text. */
export const TYPES = {
  text: { parse: (text) => text, show: (value) => value ?? "" },
  number: { parse: parseNumber, show: showValue },
  integer: {
    parse: (text) => parseNumber(/^\d{1,3}(,\d{3})+$/.test(text) ? text.replaceAll(",", "") : text),
    show: showValue,
  },
  names: { parse: splitList, show: (names) => [names ?? []].flat().join(", ") },
  list: { parse: parseList, show: showList },
  json: { parse: (text) => (splitList(text).length > 1 ? parseList(text) : parseValue(text)), show: showValue },
};

export const showParameters = (parameters) =>
  Object.entries(parameters ?? {})
    .map(([name, value]) => `${name} = ${showValue(value)}`)
    .join("\n");

/** Reads `name = value` lines; gives the parameters, and the problems with their lines. */
export function parseParameters(text) {
  const parameters = new Map();
  const problems = [];
  text.split("\n").forEach((line, index) => {
    const statement = line.replace(/#.*/, "").trim();
    if (!statement) return;
    const [, name, written] = statement.match(/^([^\s=:]+)\s*[=:]\s*(.+)$/) ?? [];
    const value = name && parseValue(written);
    const complain = (cause) =>
      problems.push({ key: "model.parameters", line: index + 1, message: `Parameters, line ${index + 1}: ${cause}` });
    if (!name) complain("write name = value, one on each line.");
    else if (parameters.has(name)) complain(`${name} is given twice.`);
    else if (typeof value === "string")
      complain(`the value of ${name} must be a number such as 0.5 or 1e-3, or a [list].`);
    else parameters.set(name, value);
  });
  return { parameters: Object.fromEntries(parameters), problems };
}
