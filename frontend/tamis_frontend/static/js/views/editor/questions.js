// The section that asks for more than the filtered state: a fit, a forecast, smoothing, model checking and regions.

import { fill, h, hint, stack } from "../../ui/dom.js";
import { textInput, tick } from "../../ui/fields.js";
import { table } from "../../ui/table.js";
import { bound, choice, faultsOf, fields, more, placeOf, section } from "./bound.js";
import { codeField } from "./code.js";
import { parseNumber, showValue } from "./values.js";

const scalars = (draft) =>
  Object.entries(draft.get("model.parameters") ?? {}).filter(([, value]) => typeof value === "number");

function boundsAround(value) {
  const ends = value === 0 ? [-1, 1] : [value / 100, value * 100].map((end) => Number(end.toPrecision(1)));
  return ends.sort((a, b) => a - b);
}

/** Noise levels are what a user least often knows, so those are ticked to begin with. */
function firstFit(draft) {
  const all = scalars(draft);
  const noises = all.filter(
    ([name, value]) => value > 0 && /(^|_)(sd|sigma|var|variance|noise)($|_)|^[qr]$/i.test(name),
  );
  const chosen = noises.length > 0 ? noises : all.slice(0, 1);
  return { parameters: Object.fromEntries(chosen.map(([name, value]) => [name, boundsAround(value)])) };
}

export const QUESTIONS = {
  fit: {
    path: "fit",
    title: "Fit the parameters",
    about: "Estimate them from the data, then filter with the estimates.",
    first: firstFit,
    controls: fitControls,
  },
  forecast: {
    path: "output.forecast",
    title: "Forecast",
    about: "Carry the states and the observed variables beyond the last row.",
    first: (draft) => ({ steps: Math.min(100, Math.max(5, Math.round((draft.understood?.rows ?? 100) / 10))) }),
    controls: forecastControls,
  },
  smooth: {
    path: "output.smooth",
    title: "Smooth",
    about: "Also estimate each past state with hindsight, from the rows after it.",
    first: () => true,
    also: "output.smooth_lag",
    controls: (draft) =>
      fields(
        bound(draft, "output.smooth_lag", "Lag", {
          type: "integer",
          placeholder: "chosen for you",
          hint: "Later rows that a particle smoother uses. Kalman uses them all.",
        }),
      ),
  },
  predictions: {
    path: "output.predictions",
    title: "Check the model",
    about: "Predict each row one step ahead, and test whether the uncertainty is honest.",
    first: () => true,
  },
  marginals: {
    path: "output.marginals",
    title: "Keep densities and regions",
    about: "The whole shape of the belief at chosen times, for states and their pairs.",
    first: () => ({ count: 10 }),
    controls: (draft) =>
      fields(
        bound(draft, "output.marginals.count", "How many times", { type: "integer", placeholder: "10" }),
        bound(draft, "output.marginals.times", "Or at these times", { type: "list" }),
        bound(draft, "output.marginals.states", "Of these states", { type: "names", placeholder: "the first three" }),
      ),
  },
};

export function questionsSection(draft, signal) {
  const bands = fields(
    bound(draft, "output.quantiles", "Quantiles", {
      type: "list",
      placeholder: "0.05, 0.5, 0.95",
      hint: "The outer two are the edges of the bands.",
    }),
  );
  const heading = {
    title: "Questions",
    about: "Every run gives the filtered state. Once it has finished, its Live data tab takes more rows.",
  };
  return section(
    "output",
    heading,
    Object.entries(QUESTIONS).map(([key, each]) => question(draft, key, each, signal)),
    more("Bands", false, bands),
  );
}

function question(draft, key, { path, title, about, first, also, controls }, signal) {
  const body = stack();
  let remembered;
  const draw = () => fill(body, draft.get(path) && [faultsOf(path), controls?.(draft, signal)]);
  function onchange({ target: { checked } }) {
    if (!checked) remembered = draft.get(path);
    draft.set(path, checked ? (remembered ?? first(draft)) : undefined);
    if (also) draft.set(also, undefined);
    draw();
  }
  draw();
  const box = choice(
    { type: "checkbox", checked: Boolean(draft.get(path)), "data-focus": `ask-${key}`, onchange },
    title,
    about,
  );
  return h("div", { class: "question stack" }, box, body);
}

function fitControls(draft, signal) {
  const list = h("div", { class: "entry" });
  const options = stack();
  const names = () => [
    ...new Set([...scalars(draft).map(([name]) => name), ...Object.keys(draft.get("fit.parameters") ?? {})]),
  ];

  function parameterRow(name) {
    const path = ["fit", "parameters", name];
    const end = (position) =>
      textInput(
        showValue(draft.get(path)?.[position]),
        (text) => draft.set(path, draft.get(path).with(position, parseNumber(text))),
        {
          "aria-label": `${position ? "Highest" : "Lowest"} ${name}`,
          hidden: !draft.get(path),
        },
      );
    const ends = [end(0), end(1)];
    const onTick = (isOn) => {
      draft.set(path, isOn ? boundsAround(draft.get(["model", "parameters", name]) ?? 0) : undefined);
      ends.forEach((input, position) =>
        Object.assign(input, { hidden: !isOn, value: showValue(draft.get(path)?.[position]) }),
      );
    };
    return [tick(name, Boolean(draft.get(path)), onTick), ...ends];
  }

  function drawList() {
    const columns = ["Parameter", "Lowest", "Highest"].map((title, index) => ({
      title,
      names: index === 0,
      cell: (cells) => cells[index],
    }));
    fill(
      list,
      names().length > 0
        ? table("Parameters to fit", columns, names().map(parameterRow))
        : hint("Give the model a parameter first."),
    );
  }

  function drawOptions() {
    const isPosterior = draft.get("fit.method") === "pmmh";
    const amount = (key, label, placeholder) => bound(draft, `fit.${key}`, label, { type: "integer", placeholder });
    const about = {
      hint: "Left out: uniform between the bounds.",
      placeholder: `${names()[0] ?? "q"} ~ lognormal(0, 1)`,
    };
    const priors = () =>
      placeOf(
        "fit.priors",
        codeField("Priors", draft.get("fit.priors") ?? "", (text) => draft.set("fit.priors", text), about),
      );
    const effort = fields(
      isPosterior ? amount("chains", "Chains", "4") : amount("starts", "Starts", "4"),
      amount("iterations", "Iterations", "chosen for you"),
      amount("particles", "Particles in each pass", "chosen for you"),
    );
    fill(options, isPosterior && priors(), more("Effort", false, effort));
  }

  function onMethod() {
    // A search needs far fewer iterations than a chain, so the count does not carry over.
    draft.set("fit.iterations", undefined);
    if (draft.get("fit.method") !== "pmmh") draft.set("fit.priors", undefined);
    drawOptions();
  }

  draft.watch(["change"], names, drawList, signal);
  drawOptions();
  const methods = [
    ["maximum_likelihood", "The best values"],
    ["pmmh", "A posterior (PMMH)"],
  ];
  return [
    list,
    fields(bound(draft, "fit.method", "Find", { choices: methods, otherwise: "maximum_likelihood", after: onMethod })),
    options,
  ];
}

function forecastControls(draft, signal) {
  const inputs = h("div", { class: "fields" });
  const future = (name) =>
    bound(draft, ["output", "forecast", "inputs", name], `Future ${name}`, {
      type: "json",
      hint: "One value, or one for each row.",
    });
  draft.watch(
    ["checked"],
    () => draft.understood?.inputs,
    () => fill(inputs, draft.understood?.inputs.map(future)),
    signal,
  );
  const steps = bound(draft, "output.forecast.steps", "Rows ahead", { type: "integer" });
  function dropSteps() {
    if (!draft.get("output.forecast.times")) return;
    steps.querySelector("input").value = "";
    draft.set("output.forecast.steps", undefined);
  }
  return [
    fields(
      steps,
      bound(draft, "output.forecast.interval", "Time between them", { type: "number", placeholder: "as in the data" }),
      bound(draft, "output.forecast.times", "Or at these times or dates", { type: "list", after: dropSteps }),
    ),
    inputs,
  ];
}
