// Numbers, times and names as people read them. A figure that is missing is a dash.

export const DASH = "–";

export function number(value, digits = 4) {
  if (value == null || !Number.isFinite(value)) return DASH;
  const size = Math.abs(value);
  const text =
    size !== 0 && (size < 1e-4 || size >= 1e9)
      ? value.toExponential(Math.min(digits - 1, 2))
      : value.toLocaleString(
          "en",
          size >= 10 ** digits ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits },
        );
  return text.replace(/^-/, "−");
}

/** Log-likelihoods are compared by their differences, so they keep their decimals at any size. */
export function likelihood(value) {
  if (value == null || Math.abs(value) >= 1e9) return number(value);
  return value.toLocaleString("en", { minimumFractionDigits: 2, maximumFractionDigits: 2 }).replace("-", "−");
}

export const count = (value) => (value == null ? DASH : Math.round(value).toLocaleString("en"));
export const plural = (amount, noun) => `${count(amount)} ${noun}${amount === 1 ? "" : "s"}`;
export const percent = (share) => `${number(100 * share, 3)}%`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1).replaceAll("_", " ");
export const shorten = (text, length) => (text.length > length ? `${text.slice(0, length - 1)}…` : text);

export function seconds(value) {
  if (value == null) return DASH;
  if (value < 0.9995) return `${number(1000 * value, 3)} ms`;
  if (value < 120) return `${number(value, 3)} s`;
  return value < 7200 ? `${number(value / 60, 3)} min` : `${number(value / 3600, 3)} h`;
}

export function bytes(value) {
  if (value == null) return DASH;
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, value)) / 3));
  return `${number(value / 1000 ** power, 3)} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

export function ago(moment) {
  const minutes = (Date.now() - new Date(moment)) / 60_000;
  if (minutes < 1) return "just now";
  if (minutes < 60) return `${Math.floor(minutes)} min ago`;
  if (minutes < 24 * 60) return `${Math.floor(minutes / 60)} h ago`;
  return new Date(moment).toLocaleDateString("en-GB", { dateStyle: "medium" });
}

export const titleOf = (item, noun = "Run") => item.name || `${noun} ${item.id.slice(0, 8)}`;
