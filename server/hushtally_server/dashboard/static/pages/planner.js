// Says how many users a goal needs, or what the users at hand can show.

import { fill, h } from "../lib/dom.js";
import { count, rounded } from "../lib/format.js";
import { userText } from "../lib/user-text.js";
import { weightsEditor } from "../lib/weights.js";
import { card, featurePicker, field, notice, select, table } from "../lib/widgets.js";
import { mechanismOf, planPanel, requestPlan } from "./plan-panel.js";

const GOALS = [
  ["estimate", "Estimate the share of each answer"],
  ["identity", "Check the shares against what I expect"],
  ["independence", "See whether features are related"],
  ["two-sample", "Compare two groups or periods"],
];

/** The field for one of the request's `margin`, `distance` and `reports`, which is typed × `scale`. */
function amountField(label, hint, scale, attributes) {
  const input = h("input", { type: "number", required: true, ...attributes });
  function value() {
    if (!input.validity.valid) throw new Error(input.validationMessage);
    return input.valueAsNumber / scale;
  }
  return { node: field(label, input, hint), value };
}

const amountFields = () => ({
  margin: amountField(
    "Margin, in ± points",
    "At 5, a share of 30% gets a likely range of about 25% to 35%.",
    100,
    { min: 0.001, max: 50, step: "any", value: 5 },
  ),
  distance: amountField(
    "Smallest difference to find, in % of users",
    "At 5, differences that touch fewer than 5 in 100 users may go unseen.",
    100,
    { min: 0.001, max: 100, step: "any", value: 5 },
  ),
  reports: amountField("Users who will report", null, 1, { min: 1, value: 50_000 }),
});

/** The features that the question will keep, and the shares expected of each. */
function featuresAndShares() {
  const [pickerHolder, editorHolder] = [h("div"), h("div.stack")];
  // An editor lasts while its feature's labels stay the same, so other edits lose no typing.
  const editors = new Map();
  let features = [];
  let picker, drawn;

  const kept = () => picker.value().map((feature) => features.indexOf(feature));

  function editorOf(index) {
    const key = JSON.stringify([index, features[index].labels]);
    if (!editors.has(key)) editors.set(key, weightsEditor([features[index]]));
    return editors.get(key);
  }

  function drawEditors() {
    const fieldset = (index) =>
      h("fieldset.stack", h("legend", userText(features[index].name)), editorOf(index).node);
    fill(
      editorHolder,
      kept()
        .filter((index) => features[index].labels.length > 1)
        .map(fieldset),
    );
  }

  function update(latest) {
    if (JSON.stringify(latest) === drawn) return;
    drawn = JSON.stringify(latest);
    const chosen = latest.length === features.length ? kept().map((at) => latest[at]) : latest;
    features = latest;
    picker = featurePicker("Looking at", features, chosen, drawEditors);
    fill(pickerHolder, features.length > 1 && picker.node);
    drawEditors();
  }

  function value() {
    const weights = (editor) =>
      editor.inputs.some((one) => one.value.trim()) ? editor.value() : null;
    return { features: kept(), shares: kept().map(editorOf).map(weights) };
  }

  const shares = h(
    "details",
    h("summary", "Give the shares that you expect"),
    h("div.stack", h("p.hint", "A feature left empty is planned with equal shares."), editorHolder),
  );
  return { node: [pickerHolder, shares], update, value };
}

/** The plan for the collection's own mechanism, and the options of every mechanism. */
async function request({ design, fields }, signal) {
  const mechanism = await mechanismOf(design, signal);
  const plan = await requestPlan(design, { ...fields, mechanism }, signal);
  return { plan, options: (await requestPlan(design, fields, signal)).options };
}

/** What the plan worked out: its name, and how to write it for one option. */
function figureOf({ goal, reports }) {
  if (reports === undefined) return ["users needed", (option) => count(option.reports)];
  if (goal === "estimate") {
    return ["points on each share", (option) => `±${rounded(100 * option.margin, 2)}`];
  }
  // A distance above 1 is the server's way to say that no difference is in reach.
  const write = ({ distance }) => (distance > 1 ? "None" : `${rounded(100 * distance, 2)}%`);
  return ["smallest difference in reach", write];
}

function planView({ plan, options }, fields, mechanisms) {
  const [unit, write] = figureOf(fields);
  const [chosen] = plan.options;
  const row = (option) => [mechanisms.get(option.mechanism.kind).title, write(option)];
  // The server says in words when the users are too few, and then a figure would only mislead.
  const tooFew = plan.summary.includes("too few");
  return h(
    "div.stack",
    tooFew
      ? notice("warning", plan.summary)
      : h("div.plan", h("p", h("strong.figure", write(chosen)), ` ${unit}`), h("p", plan.summary)),
    h(
      "details",
      h("summary", "Compare mechanisms"),
      table(["Mechanism", [unit]], options.map(row)),
    ),
  );
}

/** Call `update(design)` whenever the form changes. */
export function plannerCard(mechanisms, signal) {
  const goal = select(GOALS);
  const known = select([
    ["precision", "How precise I must be"],
    ["reports", "How many users I have"],
  ]);
  const amounts = amountFields();
  const scope = featuresAndShares();
  let design;

  function amountGiven() {
    if (known.value === "reports") return "reports";
    return goal.value === "estimate" ? "margin" : "distance";
  }

  function question() {
    const { features, shares } = scope.value();
    if (!features.length) throw new Error("Choose at least one feature.");
    if (goal.value === "independence" && features.length < 2) {
      throw new Error("This goal needs a second feature.");
    }
    const given = amountGiven();
    return {
      design,
      fields: { goal: goal.value, [given]: amounts[given].value(), features, shares },
    };
  }

  const render = (answer, { fields }) => planView(answer, fields, mechanisms);
  const panel = planPanel(signal, { question, request, render });

  function update(latest) {
    design = latest;
    for (const [name, { node }] of Object.entries(amounts)) node.hidden = name !== amountGiven();
    scope.update(design.features);
    panel.update(design);
  }

  const node = card(
    "Will you have enough users?",
    "Privacy adds noise, and only numbers average it out. Check before you ship.",
    h(
      "div.stack",
      { oninput: () => update(design) },
      field("I want to", goal),
      field("I know", known),
      Object.values(amounts).map((amount) => amount.node),
      scope.node,
    ),
    panel.node,
  );
  return { node, update };
}
