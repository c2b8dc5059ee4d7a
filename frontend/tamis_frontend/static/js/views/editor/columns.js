// Guesses about a file's columns: which holds the time, in what unit, and which hold the measurements.

const TIME_NAME = /^(t|time|times|timestamp|date|datetime|year|yr|month|week|day|hour|minute|second|step|sample|period)(?![a-z])/i;
const NOT_A_MEASUREMENT = /^(id|index|row|unnamed.*|)$/i;
const UNITS = [["year", 365.2425], ["month", 30.436875], ["week", 7], ["day", 1], ["hour", 1 / 24], ["minute", 1 / 1440], ["second", 1 / 86400]];

/** How a spec names `column`: by its header, unless that is blank or shared. */
export const reference = (column, columns) =>
  column.name && columns.filter((each) => each.name === column.name).length === 1 ? column.name : column.position;

export const findColumn = (columns, wanted) =>
  columns.find((each) => each.name === wanted) ?? columns.find((each) => each.position === wanted);

export const columnTitle = (column) => column.name || `Column ${column.position}`;
export const holdsDates = (column) => column?.kind === "date" || column?.formats?.length > 0;

export function guessTime(columns, rows) {
  const numbers = columns.filter((column) => column.kind === "number");
  const hasGroups = columns.some((column) => column.kind === "text");
  // A year beside a month repeats, and cannot order the rows. In a long table it repeats until a group is picked.
  const repeats = ({ min, max, increasing, examples }) =>
    !increasing && (new Set(examples).size < examples.length || (Number.isInteger(max - min) && max - min + 1 < rows));
  const named = numbers.find((column) => TIME_NAME.test(column.name) && (hasGroups || !repeats(column)));
  const leading = numbers[0]?.position === 1 && numbers[0].increasing ? numbers[0] : undefined;
  return columns.find(holdsDates) ?? (numbers.length > 1 ? (named ?? leading) : undefined);
}

/** The columns that may hold measurements, likeliest first. */
export function measurements(columns, time) {
  const doubt = (column) => Number(TIME_NAME.test(column.name) || NOT_A_MEASUREMENT.test(column.name) || !(column.sd > 0));
  const isNumeric = (column) => column.kind === "number" || (column.kind === "ambiguous" && !holdsDates(column));
  return columns.filter((column) => column !== time && isNumeric(column)).sort((a, b) => doubt(a) - doubt(b));
}

/** The largest unit that is no longer than the usual gap between rows. */
export const guessUnit = (time) => (time.interval_days > 0 ? (UNITS.find(([, days]) => time.interval_days >= 0.9 * days) ?? UNITS.at(-1))[0] : "day");

export const TIME_UNITS = UNITS.map(([name]) => name).reverse();
export const daysIn = (unit) => UNITS.find(([name]) => name === (unit ?? "day"))[1];

/** The usual gap between rows, in model time. */
export function rowGap(time, unit, rows) {
  const gap = holdsDates(time) ? time.interval_days / daysIn(unit) : (time?.max - time?.min) / (rows - 1);
  return gap > 0 && Number.isFinite(gap) ? gap : 1;
}

/** The `data` section for a new file: its time column, and a column for each of `names` that has none of its own name. */
export function guessData({ id, reading: { columns, rows } }, names, unit) {
  const time = guessTime(columns.filter((column) => !names.includes(column.name)), rows);
  const free = measurements(columns, time).filter((column) => !names.includes(column.name));
  const unmatched = names.filter((name) => !findColumn(columns, name)).slice(0, free.length);
  return {
    dataset: id,
    ...(time && { time: reference(time, columns) }),
    ...(holdsDates(time) && { time_unit: unit ?? guessUnit(time) }),
    ...(unmatched.length > 0 && { columns: Object.fromEntries(unmatched.map((name, index) => [name, reference(free[index], columns)])) }),
  };
}
