// Guesses about a file's columns: which holds the time, in what unit, and which hold the measurements.

const TIME_NAME =
  /^(t|time|times|timestamp|date|datetime|year|yr|month|week|day|hour|minute|second|step|sample|period)(?![a-z])/i;
const NOT_A_MEASUREMENT = /(^|[^a-z])id$|^(index|row|unnamed.*)$/i;
const UNITS = [
  ["year", 365.2425],
  ["month", 30.436875],
  ["week", 7],
  ["day", 1],
  ["hour", 1 / 24],
  ["minute", 1 / 1440],
  ["second", 1 / 86400],
];

/** How a spec names `column`: by its header, unless that is blank or shared. */
export const reference = (column, columns) =>
  column.name && columns.filter((each) => each.name === column.name).length === 1 ? column.name : column.position;

export const findColumn = (columns, wanted) =>
  columns.find((each) => each.name === wanted) ?? columns.find((each) => each.position === wanted);

export const columnTitle = (column) => column.name || `Column ${column.position}`;

const COMPACT_DATE = /^((?:1[6-9]|2[01])\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])$/;
/** Numbers such as 19580329, which are read as dates once the spec gives a unit of time. */
const hasCompactDates = (column) =>
  column.kind === "number" && [column.min, column.max, ...column.examples].every((value) => COMPACT_DATE.test(value));

export const holdsDates = (column) =>
  Boolean(column) && (column.kind === "date" || column.formats?.length > 0 || hasCompactDates(column));
export const readsAsDates = (time, unit) => holdsDates(time) && (time.kind !== "number" || Boolean(unit));

function gapInDays(time, rows) {
  const day = (value) => Date.parse(String(value).replace(COMPACT_DATE, "$1-$2-$3")) / 86_400_000;
  return time.kind === "number" ? (day(time.max) - day(time.min)) / (rows - 1) : time.interval_days;
}

/** `taken` are the headers that the model uses for its own variables. */
function guessTime(columns, rows, taken) {
  const numbers = columns.filter((column) => column.kind === "number" && !taken.includes(column.name));
  const hasGroups = columns.some((column) => column.kind === "text");
  // A year beside a month repeats, and cannot order the rows. In a long table it repeats until a group is picked.
  const repeats = ({ min, max, increasing, examples }) =>
    !increasing && (new Set(examples).size < examples.length || (Number.isInteger(max - min) && max - min + 1 < rows));
  const named = numbers.find((column) => TIME_NAME.test(column.name) && (hasGroups || !repeats(column)));
  const isEven = ({ min, max, step_sd }) => step_sd < (0.1 * (max - min)) / (rows - 1);
  const rising = numbers.find((column) => column.increasing && (column.position === 1 || isEven(column)));
  return (
    columns.find(holdsDates) ??
    (columns.filter(({ kind }) => kind === "number").length > 1 ? (named ?? rising) : undefined)
  );
}

/** The columns that may hold measurements, likeliest first. */
export function measurements(columns, time) {
  const isLabel = (column) => TIME_NAME.test(column.name) || NOT_A_MEASUREMENT.test(column.name) || !(column.sd > 0);
  const doubt = (column) => 2 * isLabel(column) + (column.position < time?.position);
  const isNumeric = (column) => column.kind === "number" || (column.kind === "ambiguous" && !holdsDates(column));
  return columns.filter((column) => column !== time && isNumeric(column)).sort((a, b) => doubt(a) - doubt(b));
}

/** The largest unit that is no longer than the usual gap between rows. */
export function guessUnit(time, rows) {
  const gap = gapInDays(time, rows);
  return gap > 0 ? (UNITS.find(([, days]) => gap >= 0.9 * days) ?? UNITS.at(-1))[0] : "day";
}

export const TIME_UNITS = UNITS.map(([name]) => name).reverse();
export const daysIn = (unit) => UNITS.find(([name]) => name === (unit ?? "day"))[1];

/** The usual gap between rows, in model time. */
export function rowGap(time, unit, rows) {
  const gap = readsAsDates(time, unit) ? gapInDays(time, rows) / daysIn(unit) : (time?.max - time?.min) / (rows - 1);
  return gap > 0 && Number.isFinite(gap) ? gap : 1;
}

/** The `data` section for a new file: its time column, and a column for each of `names` that has none of its own name. */
export function guessData({ id, reading: { columns, rows } }, names, unit) {
  const time = guessTime(columns, rows, names);
  const free = measurements(columns, time).filter((column) => !names.includes(column.name));
  const unmatched = names.filter((name) => !findColumn(columns, name)).slice(0, free.length);
  return {
    dataset: id,
    ...(time && { time: reference(time, columns) }),
    ...(holdsDates(time) && { time_unit: unit ?? guessUnit(time, rows) }),
    ...(unmatched.length > 0 && {
      columns: Object.fromEntries(unmatched.map((name, index) => [name, reference(free[index], columns)])),
    }),
  };
}
