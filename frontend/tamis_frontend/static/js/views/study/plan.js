// Turns the choices in the study form into the study that the service takes.

import { switched } from "../editor/method.js";
import { showValue } from "../editor/values.js";

const combinations = (entries) =>
  entries.reduce(
    (partial, [key, values]) => partial.flatMap((each) => values.map((value) => [...each, [key, value]])),
    [[]],
  );

/**
 * `methods` are those to compare, and `vary` is a list of [key, values].
 * A setting that only some of the methods have is varied for those alone: Kalman has no particles.
 */
export function planStudy(spec, methods, vary) {
  const isOwn = methods.length === 1 && methods[0].method === (spec.filter?.method ?? "global");
  if (methods.length === 0 || isOwn) return { vary: Object.fromEntries(vary), variants: [] };
  const has = (method, key) => method.fields.some(({ name }) => key === `filter.${name}`);
  const isPartial = ([key]) => methods.some((each) => has(each, key)) && !methods.every((each) => has(each, key));
  const variants = methods.flatMap((method) =>
    combinations(vary.filter((entry) => isPartial(entry) && has(method, entry[0]))).map((pairs) => {
      const settings = pairs.map(([key, value]) => [key.slice("filter.".length), value]);
      const varied = settings.filter(([key]) => new Map(vary).get(`filter.${key}`).length > 1);
      const name = [method.method, ...varied.map(([key, value]) => `${key}=${showValue(value)}`)].join(", ");
      return { name, filter: { ...switched(spec.filter, method), ...Object.fromEntries(settings) } };
    }),
  );
  return { vary: Object.fromEntries(vary.filter((entry) => !isPartial(entry))), variants };
}

export const rowCount = ({ vary, variants }) =>
  Object.values(vary).reduce((rows, values) => rows * values.length, variants.length || 1);
