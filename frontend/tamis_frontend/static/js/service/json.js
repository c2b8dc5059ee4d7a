// JSON that keeps a 63-bit seed whole: as a JavaScript number it would be rounded, and give another run.

export const exactInteger = (digits) =>
  Number.isSafeInteger(+digits) || !JSON.rawJSON ? +digits : JSON.rawJSON(digits);

export function parseJson(text) {
  if (!/"seed":\s*\d{16}/.test(text)) return JSON.parse(text);
  const isSeed = (key, source) => key === "seed" && /^\d+$/.test(source);
  return JSON.parse(text, (key, value, context) =>
    isSeed(key, context?.source) ? exactInteger(context.source) : value,
  );
}
