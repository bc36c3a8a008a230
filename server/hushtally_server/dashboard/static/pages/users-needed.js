// The users that each feature needs for a useful estimate, so that a hopeless design shows early.

import { h } from "../lib/dom.js";
import { count } from "../lib/format.js";
import { MANY_USERS } from "../lib/limits.js";
import { userText } from "../lib/user-text.js";
import { badge, card, notice, table } from "../lib/widgets.js";
import { mechanismOf, planPanel, requestPlan } from "./plan-panel.js";

const MARGIN_POINTS = 5;

/** The users for each feature, in order. Features of one size need the same, and share a plan. */
async function request({ design }, signal) {
  const mechanism = await mechanismOf(design, signal);
  const sizes = design.features.map(({ labels }) => labels.length);
  const bySize = new Map();
  for (const size of new Set(sizes)) {
    const features = [sizes.indexOf(size)];
    const fields = { goal: "estimate", margin: MARGIN_POINTS / 100, features, mechanism };
    bySize.set(size, (await requestPlan(design, fields, signal)).options[0].reports);
  }
  return sizes.map((size) => bySize.get(size));
}

function render(needed, { design }) {
  const row = ({ name }, index) => [
    userText(name),
    needed[index] > MANY_USERS ? badge(count(needed[index]), "warning") : count(needed[index]),
  ];
  const remedy =
    design.features.length > 1
      ? "Ask fewer features in one collection, list fewer answers, or raise ε."
      : "Raise ε, or expect wider ranges.";
  return h(
    "div.stack",
    table(["Feature", ["Users"]], design.features.map(row)),
    needed.some((users) => users > MANY_USERS) &&
      notice(
        "warning",
        `This needs more than ${count(MANY_USERS)} users, which is beyond most apps' reach. With far fewer, the estimates will be mostly noise. ${remedy}`,
      ),
  );
}

/** Call `update(design)` whenever the form changes. */
export function usersNeededCard(mechanisms, signal) {
  function question(design) {
    if (design.kind && !mechanisms.get(design.kind).can_estimate) {
      throw new Error("The chosen mechanism serves tests only, and estimates no shares.");
    }
    return { design };
  }
  const { node, update } = planPanel(signal, { question, request, render });
  const lead = `To know each share of a feature to within ±${MARGIN_POINTS} points, if its answers are equally common.`;
  return { node: card("Users needed for each feature", lead, node), update };
}
