// The tabs that show estimates: Results, and Together for a questionnaire's joint tables.

import { fill, h } from "../lib/dom.js";
import { isQuestionnaire, jointTables } from "../lib/features.js";
import { changeAddress, link } from "../lib/route.js";
import { empty } from "../lib/widgets.js";
import { estimateCard } from "./estimate.js";
import { overviewSection } from "./overview.js";
import { relationCard } from "./relation.js";
import { noReports } from "./slices.js";
import { tableMenu } from "./table-picker.js";

/** Shows `section` while the slice has reports, and otherwise says why it has none. */
function onceReported(definition, section) {
  const nothing = h("div.card");
  let explained;

  function update(view) {
    section.node.hidden = !view.reports;
    nothing.hidden = !section.node.hidden;
    if (view.reports) return section.update(view);
    const explanation = noReports(definition, view);
    if (explanation.textContent !== explained) fill(nothing, explanation);
    explained = explanation.textContent;
  }
  return { node: h("div", nothing, section.node), update };
}

/** The shares and the heat map of features that are asked together. */
function tableSection(context, features) {
  const cards = [estimateCard(context, features)];
  if (features.length > 1) cards.push(relationCard(context, features));
  return {
    node: h(
      "div.results",
      cards.map((card) => card.node),
    ),
    update: (view) => cards.forEach((card) => card.update(view)),
  };
}

export function resultsTab(context) {
  const { definition, canEstimate } = context;
  if (!canEstimate) {
    const explanation = empty(
      "This collection is for tests only",
      "Its mechanism needs fewer users to find a difference, and in return cannot estimate shares.",
      h("a.button", { href: link({ collection: definition.name, tab: "tests" }) }, "Run a test"),
    );
    return { node: h("div.card", explanation) };
  }
  const section = isQuestionnaire(definition)
    ? overviewSection(context)
    : tableSection(context, definition.features);
  return onceReported(definition, section);
}

export function togetherTab(context) {
  const holder = h("div");
  let section, view;

  function showTable() {
    section = tableSection(context, menu.value());
    fill(holder, section.node);
  }

  function update(latest) {
    view = latest;
    section.update(view);
  }

  const menu = tableMenu("Asked together", jointTables(context.definition), "table", () => {
    changeAddress({ by: null, map: null, against: null, find: null, "list-page": null });
    showTable();
    update(view);
  });
  showTable();
  return onceReported(context.definition, { node: h("div.stack", menu.node, holder), update });
}
