// Says how many users a design needs, or what it can show with the users at hand.

import { api } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { count, rounded, countTypes } from "../lib/format.js";
import { MAX_TYPES } from "../lib/limits.js";
import { Panel } from "../lib/tasks.js";
import { card, field, notice, select, table } from "../lib/widgets.js";

const TYPING_PAUSE_MS = 250;

const GOALS = [
  ["estimate", "Estimate the share of each answer"],
  ["identity", "Check the shares against what I expect"],
  ["independence", "See whether features are related"],
  ["two-sample", "Compare two groups or periods"],
];

const share = (distance) => `${rounded(100 * distance, 2)}%`;

function whyNoPlan({ features, epsilon }, goal) {
  const types = countTypes(features);
  if (features.some(({ labels }) => labels.length < 2)) {
    return "List at least two answers for each feature to see a plan.";
  }
  if (types > MAX_TYPES) {
    return `The answers make ${count(types)} combinations, and the limit is ${count(MAX_TYPES)}.`;
  }
  if (epsilon === null) return "Choose a valid ε to see a plan.";
  if (goal === "independence" && features.length < 2) return "This goal needs a second feature.";
  return null;
}

function reading(goal, { reports, distance }) {
  const users = `With ${count(reports)} users`;
  if (goal === "estimate") {
    return `${users}, expect the estimated shares to put about ${share(distance)} of them under the wrong answer, all answers together.`;
  }
  const halves = goal === "two-sample" ? ", half on each side" : "";
  return `${users}${halves}, the test has a 4 in 5 chance to find a difference as large as ${share(distance)} of them changing their answer.`;
}

function outcome(plan, request, kind, mechanisms) {
  const about = (option) => mechanisms.get(option.mechanism.kind);
  // The best option may be one that only tests, and the server never picks that one by itself.
  const chosen = plan.options.find((one) =>
    kind ? one.mechanism.kind === kind : about(one).can_estimate,
  );
  const byUsers = "reports" in request;
  const figure = (one) => (byUsers ? share(one.distance) : count(one.reports));
  const measure = plan.goal === "estimate" ? "expected error" : "smallest difference in reach";
  const unit = byUsers ? measure : "users needed";
  const rows = plan.options.map((one) => [about(one).title, figure(one)]);
  if (!rows.length) return notice("warning", plan.summary);
  let answer = notice("warning", "The chosen mechanism cannot serve this goal with these answers.");
  if (chosen?.distance >= 1 && byUsers) {
    answer = notice(
      "warning",
      "Too few users: noise would drown the answer. Use fewer answers, a higher ε or more users.",
    );
  } else if (chosen) {
    answer = h(
      "div.plan",
      h("p", h("strong.figure", figure(chosen)), ` ${unit}`),
      h("p", reading(plan.goal, chosen)),
    );
  }
  return h(
    "div.stack",
    answer,
    h("details", h("summary", "Compare mechanisms"), table(["Mechanism", [unit]], rows)),
  );
}

/** `design()` gives the form's {features, epsilon, kind}. Call `update` when that changes. */
export function planner(design, mechanisms, signal) {
  const panel = new Panel(signal);
  panel.node.setAttribute("aria-live", "polite");
  const goal = select(GOALS);
  const known = select([
    ["distance", "How precise I must be"],
    ["reports", "How many users I have"],
  ]);
  const number = (attributes) => h("input", { type: "number", required: true, ...attributes });
  const distance = number({ min: 0.001, max: 100, step: "any", value: 5 });
  const reports = number({ min: 1, max: 1e15, value: 50_000 });
  const distanceField = field(
    "Precision, in % of users",
    distance,
    "At 5, differences that touch fewer than 5 in 100 users may go unseen.",
  );
  const reportsField = field("Users who will report", reports);
  let timer;

  function update() {
    clearTimeout(timer);
    const byUsers = known.value === "reports";
    distanceField.hidden = byUsers;
    reportsField.hidden = !byUsers;
    const { features, epsilon, kind } = design();
    const problem =
      whyNoPlan({ features, epsilon }, goal.value) ??
      (byUsers ? reports : distance).validationMessage;
    if (problem) return panel.show(notice("info", problem));
    const body = {
      sizes: features.map(({ labels }) => labels.length),
      epsilon,
      goal: goal.value,
      ...(byUsers
        ? { reports: reports.valueAsNumber }
        : { distance: distance.valueAsNumber / 100 }),
    };
    const ask = (signal) => api("v1/plan", { body, signal });
    panel.show(h("p.loading", "Planning…"));
    timer = setTimeout(
      () => panel.load(null, ask, (plan) => outcome(plan, body, kind, mechanisms)),
      TYPING_PAUSE_MS,
    );
  }

  const node = card(
    "Will you have enough users?",
    "Privacy adds noise, and only numbers average it out. Check before you ship.",
    h(
      "div.stack",
      { oninput: update },
      field("I want to", goal),
      field("I know", known),
      distanceField,
      reportsField,
    ),
    panel.node,
  );
  return { node, update };
}
