// First models for a file. Their noise levels start from the column's own statistics, and are then fitted.

import { daysIn, findColumn, measurements, readsAsDates, reference, rowGap } from "./columns.js";

const TAKEN = new Set(
  `t dt pi and or not if else for in range noise k level trend season rate log_rate volatility log_variance period centre dispersion
   level_sd trend_sd season_sd noise_sd rate_sd volatility_sd`.split(/\s+/),
);

const round = (value, digits = 2) => Number(value.toPrecision(digits));
const lines = (...statements) => statements.join("\n");
const roundAll = (values) => Object.fromEntries(Object.entries(values).map(([name, value]) => [name, round(value)]));
const wide = (values) =>
  Object.fromEntries(
    Object.entries(values).map(([name, value]) => [name, [round(value / 1000, 1), round(value * 100, 1)]]),
  );

/** A linear Gaussian starter, which the Kalman filter solves exactly and fits quickly. */
function linear(noises, model, fixed = {}) {
  return {
    model: { ...model, parameters: { ...fixed, ...roundAll(noises) } },
    filter: { method: "kalman" },
    fit: { parameters: wide(noises) },
  };
}

// Under a drifting level, first differences have variance level_sd^2 * gap + 2 * noise_sd^2; each term starts with half.
const levelNoises = ({ step, gap }) => ({ level_sd: step / Math.sqrt(2 * gap), noise_sd: step / 2 });
const initialLevel = ({ first, spread }) =>
  `level ~ normal(${round(first, Math.min(15, 3 + Math.max(0, Math.ceil(Math.log10(Math.abs(first) / spread)))))}, ${round(2 * spread)})`;
const trendNoises = (facts) => ({ ...levelNoises(facts), trend_sd: facts.step / (20 * facts.gap ** 1.5) });
const initialTrend = (facts) =>
  lines(initialLevel(facts), `trend ~ normal(0, ${round(Math.max(facts.step / 4, 2 * facts.rise) / facts.gap)})`);
const TREND = lines(
  "level ~ normal(level + trend * dt, level_sd * sqrt(dt))",
  "trend ~ normal(trend, trend_sd * sqrt(dt))",
);

export const STARTERS = {
  level: {
    title: "Drifting level",
    about: "A value that wanders, seen through noise.",
    write: (y, facts) =>
      linear(levelNoises(facts), {
        states: ["level"],
        initial: initialLevel(facts),
        transition: "level ~ normal(level, level_sd * sqrt(dt))",
        observation: `${y} ~ normal(level, noise_sd)`,
      }),
  },
  trend: {
    title: "Trend",
    about: "A level that rises or falls at a changing rate.",
    write: (y, facts) =>
      linear(trendNoises(facts), {
        states: ["level", "trend"],
        initial: initialTrend(facts),
        transition: TREND,
        observation: `${y} ~ normal(level, noise_sd)`,
      }),
  },
  season: {
    title: "Seasons",
    about: "A trend plus a cycle. Check its period.",
    write: (y, facts) =>
      linear(
        { ...trendNoises(facts), season_sd: facts.step / (20 * Math.sqrt(facts.gap)) },
        {
          states: ["level", "trend", "season[4]"],
          initial: lines(initialTrend(facts), `season[k] ~ normal(0, ${round(facts.spread)})`),
          transition: lines(TREND, "season[k] ~ normal(season[k], season_sd * sqrt(dt))"),
          observation: lines(
            "cycle = season[0] * cos(2 * pi * t / period) + season[1] * sin(2 * pi * t / period)",
            "overtone = season[2] * cos(4 * pi * t / period) + season[3] * sin(4 * pi * t / period)",
            `${y} ~ normal(level + cycle + overtone, noise_sd)`,
          ),
        },
        { period: round(facts.period, 7) },
      ),
  },
  counts: {
    title: "Counts",
    about: "Whole numbers at a drifting rate.",
    suits: (column, cells) => column.min >= 0 && cells.every((cell) => !/[.,]\d*[1-9]/.test(cell)),
    write: (y, { first, gap }) => ({
      model: {
        states: ["rate"],
        parameters: { rate_sd: round(0.2 / Math.sqrt(gap)), dispersion: 10 },
        initial: `rate ~ lognormal(log(${round(Math.max(1, first))}), 1)`,
        transition: "rate ~ lognormal(log(rate), rate_sd * sqrt(dt))",
        observation: `${y} ~ negative_binomial(rate, dispersion)`,
      },
      filter: { method: "global", particles: 10000 },
      fit: {
        parameters: {
          rate_sd: [round(0.002 / Math.sqrt(gap), 1), round(3 / Math.sqrt(gap), 1)],
          dispersion: [0.1, 1000],
        },
      },
    }),
  },
  volatility: {
    title: "Volatility",
    about: "Returns whose spread changes.",
    suits: (column) => column.min < 0 && column.max > 0,
    write: (y, { mean, spread, gap }) => ({
      model: {
        states: ["volatility"],
        parameters: { centre: round(mean), volatility_sd: round(0.1 / Math.sqrt(gap)) },
        initial: `volatility ~ lognormal(log(${round(spread)}), 0.7)`,
        transition: "volatility ~ lognormal(log(volatility), volatility_sd * sqrt(dt))",
        observation: `${y} ~ normal(centre, volatility)`,
      },
      filter: { method: "global", particles: 10000 },
      fit: { parameters: { volatility_sd: [round(0.001 / Math.sqrt(gap), 1), round(1 / Math.sqrt(gap), 1)] } },
    }),
  },
};

/** The likeliest cycle, in model time: a day, a week or a year for dates, and otherwise twelve rows. */
function guessPeriod(time, unit, gap, rows) {
  if (!readsAsDates(time, unit)) return gap < 0.3 && time?.min > 1000 && time.max < 3000 ? 1 : 12 * gap;
  const days = gap * daysIn(unit);
  if (days > 120) return 12 * gap;
  return daysIn(days < 0.3 ? "day" : days < 2 && days * rows < 730 ? "week" : "year") / daysIn(unit);
}

/** The header as a name that equations can use. */
function variableName(header) {
  const name = header
    .replace(/\s*[([].*/, "")
    .trim()
    .replace(/[\s-]+/g, "_");
  return /^[A-Za-z]\w{0,23}$/.test(name) && !TAKEN.has(name) && !["cycle", "overtone"].includes(name) ? name : "y";
}

export function startersFor(reading, wanted) {
  const column = findColumn(reading.columns, wanted);
  return Object.keys(STARTERS).filter(
    (kind) => !STARTERS[kind].suits || (column && STARTERS[kind].suits(column, column.examples.map(String))),
  );
}

/** `spec` with its model, filter and fit written afresh; and the `starter` that records what was written. */
export function withStarter(spec, reading, { kind = "level", column: wanted } = {}) {
  const { columns, rows } = reading;
  const time = findColumn(columns, spec.data.time);
  const given = findColumn(columns, wanted);
  const column = (given !== time && given) || measurements(columns, time)[0] || columns.at(-1);
  const spread = column.sd || Math.abs(column.mean) / 10 || 1;
  const gap = rowGap(time, spec.data.time_unit, rows);
  const period = guessPeriod(time, spec.data.time_unit, gap, rows);
  const rise = (column.max - column.min) / rows || 0;
  const step = Math.max(column.step_sd ?? 0, rise) || spread / 10;
  const facts = { first: column.first ?? 0, mean: column.mean ?? 0, spread, step, rise, gap, period };
  const y = variableName(column.name ?? "");
  const { model, filter, fit } = STARTERS[kind].write(y, facts);
  const source = reference(column, columns);
  const written = {
    ...spec,
    model: { ...model, observed: [y] },
    data: { ...spec.data, columns: { [y]: source }, truth: {} },
    filter,
    fit,
  };
  return { spec: written, starter: { kind, column: source, model: JSON.stringify(written.model) } };
}

/** True until the user edits the model. Till then it follows the choice of columns. */
export const isUntouched = ({ starter, spec }) => starter?.model === JSON.stringify(spec.model);

export function rewriteStarter(draft, reading, changes) {
  const { spec, starter } = withStarter(draft.spec, reading, { ...draft.starter, ...changes });
  draft.starter = starter;
  draft.replace(spec);
}
