// The names of states and of array elements.

const SMALLEST_MAP = 6;

export const arrayOf = (element) => element.split("[")[0];

/** The arrays that are long enough to draw as a heat map. */
export function arraysOf(elements) {
  const sizes = new Map();
  for (const element of elements) sizes.set(arrayOf(element), (sizes.get(arrayOf(element)) ?? 0) + 1);
  return [...sizes].filter(([, size]) => size >= SMALLEST_MAP).map(([name]) => name);
}

/** The names that the address gives under `key`, or `otherwise` if it gives none that is known. */
export function chosenIn(query, key, known, otherwise) {
  const chosen = [...new Set(query.getAll(key))].filter((name) => known.includes(name));
  return chosen.length > 0 ? chosen : otherwise;
}
