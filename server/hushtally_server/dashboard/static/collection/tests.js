// The three tests, each put as the question that it answers.

import { api } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { isQuestionnaire, jointTables, subjectsOf } from "../lib/features.js";
import { namesOf } from "../lib/format.js";
import { keepInAddress } from "../lib/keep-in-address.js";
import { Panel } from "../lib/tasks.js";
import { card, failure, field, notice, select } from "../lib/widgets.js";
import { expectedPicker } from "./expected.js";
import { reportsIn, sliceName, slicePicker } from "./slices.js";
import { subjectPicker } from "./table-picker.js";
import { verdict } from "./verdict.js";

const SIGNIFICANCES = [
  [0.05, "1 in 20"],
  [0.01, "1 in 100"],
  [0.001, "1 in 1,000"],
];

function chosenNames(picker, least) {
  const chosen = namesOf(picker.value());
  if (chosen.length >= least) return chosen;
  throw new Error(`Choose at least ${least === 1 ? "one feature" : "two features"}.`);
}

function requireReports(stats, slice, whose) {
  if (!stats.reports) throw new Error("There are no reports to test yet.");
  if (!reportsIn(stats, slice)) throw new Error(`No reports match ${whose}.`);
}

function withFilter({ stats, slice }, body) {
  requireReports(stats, slice, "the filter");
  return { body: { ...body, slice }, scope: sliceName(slice) };
}

/** Under a mechanism that cannot estimate, a test sees all features together or not at all. */
function anyFeatures({ definition, canEstimate }, key, onchange) {
  if (!canEstimate) return { node: null, value: () => definition.features };
  return subjectPicker({ legend: "Look at", tables: subjectsOf(definition), key, onchange });
}

// Each function below describes one test: its wording, its controls, and `question(view)`. That
// gives the request's `body` and a `scope` that names the reports tested, or throws an Error that
// tells the user what to change.

function identity(context) {
  const picker = anyFeatures(context, "identity", () => expected.redraw());
  const expected = expectedPicker(picker.value, "identity");
  return {
    route: "identity",
    title: "Are the shares what you expected?",
    lead: "Identity test: compares users with a forecast, a benchmark or equal shares.",
    controls: [picker.node, expected.node],
    question: (view) => withFilter(view, { features: chosenNames(picker, 1), ...expected.value() }),
  };
}

function independence({ definition, canEstimate }) {
  const wording = {
    title: "Are the features related?",
    lead: "Independence test: asks whether one answer tells you something about another.",
  };
  const tables = jointTables(definition);
  if (!tables.length) {
    const unavailable = isQuestionnaire(definition)
      ? "This needs two features that are asked together, and here each is asked alone."
      : "This needs two features, and the collection has one.";
    return { ...wording, unavailable };
  }
  if (!canEstimate) {
    return { ...wording, unavailable: "The mechanism of this collection cannot answer this." };
  }
  const picker = subjectPicker({ legend: "Between", tables, key: "independence", most: 2 });
  return {
    ...wording,
    route: "independence",
    controls: picker.node,
    question: (view) => withFilter(view, { features: chosenNames(picker, 2) }),
  };
}

/** Two groups if there are any, and otherwise the earlier days against the later ones. */
function defaultSides(groups, stats) {
  if (groups.length > 1) return [{ group: groups[0] }, { group: groups[1] }];
  const days = [...new Set(stats.days.map(({ day }) => day))].sort();
  const middle = Math.floor(days.length / 2);
  return middle ? [{ until: days[middle - 1] }, { since: days[middle] }] : [{}, {}];
}

function twoSample(context) {
  const { definition } = context;
  const picker = anyFeatures(context, "two-sample");
  const sides = [slicePicker(definition.groups), slicePicker(definition.groups)];
  defaultSides(definition.groups, context.stats).forEach((slice, index) => sides[index].set(slice));
  // The defaults move as days pass, so a change to one side writes down both.
  const keyed = (prefix, { controls }) =>
    Object.entries(controls).map(([key, control]) => [`${prefix}.${key}`, control]);
  keepInAddress(Object.fromEntries([...keyed("a", sides[0]), ...keyed("b", sides[1])]));
  const side = (index, name) => h("fieldset.side", h("legend", name), sides[index].node);
  return {
    route: "two-sample",
    title: "Do two groups or periods differ?",
    lead: "Two-sample test: compares A with B. The page's filter does not apply.",
    controls: [side(0, "A"), side(1, "B"), picker.node],
    ownSlices: true,
    question({ stats }) {
      const [a, b] = sides.map((one) => one.value());
      requireReports(stats, a, "A");
      requireReports(stats, b, "B");
      return {
        body: { a, b, features: chosenNames(picker, 1) },
        scope: `A (${sliceName(a)}) and B (${sliceName(b)})`,
      };
    },
  };
}

function testCard(test, { definition, path, signal }) {
  if (test.unavailable)
    return { node: card(test.title, test.lead, notice("info", test.unavailable)) };
  const panel = new Panel(signal);
  panel.node.setAttribute("aria-live", "polite");
  const significance = select(SIGNIFICANCES);
  keepInAddress({ [`${test.route}.significance`]: significance });
  let view;

  // Any change clears the result, so that it never stands beside settings that did not produce it.
  const clear = () => panel.show(h("p.placeholder", "Run the test to see its answer."));

  function onsubmit(event) {
    event.preventDefault();
    let question;
    try {
      question = test.question(view);
    } catch (error) {
      return panel.show(failure(error));
    }
    const body = { ...question.body, significance: Number(significance.value) };
    const ask = (signal) => api(`${path}/tests/${test.route}`, { body, signal });
    panel.load("Testing…", ask, (result) => verdict(result, question.scope, definition));
  }

  function update(latest) {
    if (view && !test.ownSlices && sliceName(latest.slice) !== sliceName(view.slice)) clear();
    view = latest;
  }

  clear();
  const run = h(
    "div.run",
    field("False alarms I accept", significance),
    h("button.primary", "Run test"),
  );
  const form = h("form.stack", { onsubmit, oninput: clear }, test.controls, run);
  return { node: card(test.title, test.lead, h("div.test", form, panel.node)), update };
}

export function testsTab(context) {
  const cards = [identity, independence, twoSample].map((make) => testCard(make(context), context));
  const advice = h(
    "p.muted",
    "A test tells a real pattern from noise. Choose it before you look, and run it once: trying again and again until something shows raises false alarms.",
  );
  return {
    node: h(
      "div.stack",
      advice,
      cards.map(({ node }) => node),
    ),
    update: (view) => cards.forEach((card) => card.update?.(view)),
  };
}
