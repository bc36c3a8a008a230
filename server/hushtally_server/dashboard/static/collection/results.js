import { fill, h } from "../lib/dom.js";
import { link } from "../lib/route.js";
import { empty } from "../lib/widgets.js";
import { estimateCard } from "./estimate.js";
import { relationCard } from "./relation.js";
import { noReports } from "./slices.js";

export function resultsTab(context) {
  const { definition, mechanism } = context;
  if (!mechanism.can_estimate) {
    const explanation = empty(
      "This collection is for tests only",
      "Its mechanism needs fewer users to find a difference, and in return cannot estimate shares.",
      h("a.button", { href: link({ collection: definition.name, tab: "tests" }) }, "Run a test"),
    );
    return { node: h("div.card", explanation) };
  }

  const cards = [estimateCard(context)];
  if (definition.features.length > 1) cards.push(relationCard(context));
  const results = h(
    "div.results",
    cards.map((card) => card.node),
  );
  const nothing = h("div.card");
  let explained;

  function update(view) {
    results.hidden = !view.reports;
    nothing.hidden = !results.hidden;
    if (view.reports) return cards.forEach((card) => card.update(view));
    const explanation = noReports(definition, view);
    if (explanation.textContent !== explained) fill(nothing, explanation);
    explained = explanation.textContent;
  }
  return { node: h("div", nothing, results), update };
}
