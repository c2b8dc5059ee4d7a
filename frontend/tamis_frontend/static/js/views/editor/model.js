// The Model section: starter models for a file, the names, the parameters and the equations.

import { h, hint } from "../../ui/dom.js";
import { facts } from "../../ui/table.js";
import { bound, choice, fields, more, placeOf, section } from "./bound.js";
import { codeField } from "./code.js";
import { STARTERS, isUntouched, rewriteStarter, startersFor } from "./starters.js";
import { parseParameters, showParameters } from "./values.js";

const BLOCKS = {
  initial: ["Initial state", "What is believed before the first row.", "x ~ normal(0, 10)"],
  dynamics: ["Dynamics", "Differential equations, integrated between rows.", "dx/dt = -x + 0.5 * noise()"],
  transition: ["Transition", "How the state moves in one step of length dt.", "x ~ normal(x, sqrt(dt))"],
  observation: ["Observation", "How the data arises from the state.", "y ~ normal(x, 1)"],
};

const LANGUAGE = [
  [
    "Statements",
    "x = a + b sets a value, x ~ normal(a, b) draws one, dx/dt = drift + scale * noise() flows, and # starts a comment.",
  ],
  [
    "Arrays",
    "Declare x[40]. An index on the left ranges over the array and wraps around: x[i] = x[i-1]. Add up with sum(x[k] for k in range(40)).",
  ],
  ["Given names", "t is the time, dt the length of the step, and pi is 3.14159…"],
  [
    "Functions",
    "exp log log1p sqrt abs sin cos tan atan atan2 hypot tanh floor round min max, and a if condition else b",
  ],
  [
    "Continuous",
    "normal(mean, sd) lognormal(log_mean, log_sd) uniform(low, high) student_t(df, loc, scale) cauchy(loc, scale) laplace(loc, scale) exponential(rate) gamma(shape, rate) beta(a, b) wrapped_normal(mean, sd) mvnormal(mean, covariance)",
  ],
  ["Discrete", "poisson(mean) binomial(n, p) negative_binomial(mean, size) bernoulli(p) categorical(p0, p1, …)"],
];

export function modelSection(draft, signal) {
  const names = (key, label, about) => bound(draft, `model.${key}`, label, { type: "names", hint: about });
  const isUsed = (key) => Boolean(draft.get(`model.${key}`));
  // Of the two ways to move the state, one that is not in use stays folded away.
  const spare = isUsed("dynamics") ? (isUsed("transition") ? null : "transition") : "dynamics";
  const reference = facts(LANGUAGE);
  reference.classList.add("prose");
  return section(
    "model",
    { title: "Model", about: "The equations are checked as you type." },
    draft.starter && draft.source && starterChoices(draft, signal),
    fields(
      names("states", "States", "Hidden. x[40] declares an array."),
      names("observed", "Observed", "Measured, with noise."),
      names("inputs", "Inputs", "Known columns, such as a control."),
    ),
    parameters(draft),
    isUsed("python")
      ? bound(draft, "model.python", "Registered Python model")
      : Object.keys(BLOCKS)
          .filter((key) => key !== spare)
          .map((key) => block(draft, key)),
    more(
      `${spare ? `${BLOCKS[spare][0]}, steps` : "Steps"}, counters and angles`,
      false,
      spare && block(draft, spare),
      fields(
        bound(draft, "model.start", "Start time", { type: "number", placeholder: "the first row's" }),
        bound(draft, "model.step", "Longest step", { type: "number", placeholder: "one from row to row" }),
        bound(draft, "model.solver_step", "Longest solver step", { type: "number", hint: "For the dynamics." }),
        names("counters", "Counters", "States set to zero after each row."),
        names("angles", "Angles", "States in radians."),
      ),
    ),
    more("The language at a glance", false, reference),
  );
}

function block(draft, key) {
  const [label, about, placeholder] = BLOCKS[key];
  const text = [draft.get(`model.${key}`) ?? ""].flat().join("\n").trimEnd();
  return placeOf(
    `model.${key}`,
    codeField(label, text, (value) => draft.set(`model.${key}`, value), { hint: about, placeholder }),
  );
}

function parameters(draft) {
  const key = "model.parameters";
  function onInput(text) {
    const found = parseParameters(text);
    if (found.problems.length > 0) draft.unreadable.set(key, found.problems);
    else draft.unreadable.delete(key);
    draft.set(key, found.parameters);
  }
  const lineOf = (problem, text) =>
    text.split("\n").findIndex((line) => line.split(/[=:]/)[0].trim() === problem.key.split(/[.[]/)[2]) + 1 || null;
  const options = { hint: "One name = value on each line.", placeholder: "noise_sd = 0.5", lineOf };
  return placeOf(key, codeField("Parameters", showParameters(draft.get(key)), onInput, options));
}

function starterChoices(draft, signal) {
  const { reading } = draft.source;
  const option = (kind) => {
    const onchange = () => rewriteStarter(draft, reading, { kind });
    return choice(
      { type: "radio", name: "starter", value: kind, "data-focus": `starter-${kind}`, onchange },
      STARTERS[kind].title,
      STARTERS[kind].about,
    );
  };
  const kinds = new Set([...startersFor(reading, draft.starter.column), draft.starter.kind]);
  const options = h("div", { class: "choices small-ones" }, [...kinds].map(option));
  const note = hint();
  function draw() {
    const isOwn = !isUntouched(draft);
    for (const input of options.querySelectorAll("input")) input.checked = !isOwn && input.value === draft.starter.kind;
    note.textContent = isOwn ? "You have edited the model. Choosing a starter replaces your edits." : "";
  }
  draft.watch(["change"], () => isUntouched(draft), draw, signal);
  return h("fieldset", null, h("legend", null, "Starter model"), h("div", { class: "stack tight" }, options, note));
}
