// What the form's two planning cards share. A design is the form's {features, epsilon, kind},
// where an empty `kind` leaves the mechanism to the server.

import { api } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { count, countTypes, sentence } from "../lib/format.js";
import { MAX_TYPES } from "../lib/limits.js";
import { Panel } from "../lib/tasks.js";
import { notice } from "../lib/widgets.js";

const TYPING_PAUSE_MS = 250;

export function requestPlan({ features, epsilon }, fields, signal) {
  const sizes = features.map(({ labels }) => labels.length);
  return api("v1/plan", { body: { sizes, epsilon, ...fields }, signal });
}

/**
 * The mechanism that the collection would get. Left to itself the server takes the best one for
 * an estimate of all the features, which need not be the best one for the goal being planned.
 */
export async function mechanismOf(design, signal) {
  if (design.kind) return { kind: design.kind };
  const plan = await requestPlan(design, { goal: "estimate", reports: 1_000_000 }, signal);
  return plan.options[0].mechanism;
}

function checkDesign({ features, epsilon }) {
  if (features.some(({ labels }) => labels.length < 2)) {
    throw new Error("List the answers of each feature to see a plan.");
  }
  const types = countTypes(features);
  if (types > MAX_TYPES) {
    throw new Error(
      `The answers make ${count(types)} combinations, and the limit is ${count(MAX_TYPES)}. Ask fewer features in one collection.`,
    );
  }
  if (epsilon === null) throw new Error("Choose a valid ε to see a plan.");
}

/**
 * A panel that plans once the user pauses in typing, and only if the question has changed.
 * `question()` gives {design, …}, or throws an Error that says what is missing. The panel shows
 * `render(await request(question, signal), question)`.
 */
export function planPanel(pageSignal, { question, request, render }) {
  const panel = new Panel(pageSignal);
  panel.node.setAttribute("aria-live", "polite");
  let timer, asked;

  function update(design) {
    let latest;
    try {
      checkDesign(design);
      latest = question(design);
    } catch (error) {
      clearTimeout(timer);
      asked = null;
      return panel.show(notice("info", sentence(error.message)));
    }
    if (JSON.stringify(latest) === asked) return;
    asked = JSON.stringify(latest);
    clearTimeout(timer);
    panel.show(h("p.loading", "Planning…"));
    const load = () =>
      panel.load(
        null,
        (signal) => request(latest, signal),
        (answer) => render(answer, latest),
      );
    timer = setTimeout(load, TYPING_PAUSE_MS);
  }
  return { node: panel.node, update };
}
