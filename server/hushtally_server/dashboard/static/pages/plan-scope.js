// The features that a plan is about and, for a plain collection, the shares expected of them.

import { fill, h } from "../lib/dom.js";
import { isQuestionnaire, jointTables, subjectsOf } from "../lib/features.js";
import { namesOf } from "../lib/format.js";
import { userString, userText } from "../lib/user-text.js";
import { weightsEditor } from "../lib/weights.js";
import { featurePicker, field, option } from "../lib/widgets.js";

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

/** `update(spec, goal)` follows the form. `value()` gives {features, expected}, or throws. */
export function planScope() {
  const plain = featuresAndShares();
  const plainNode = h("div.stack", plain.node);
  const menu = h("select");
  const menuNode = field("Looking at", menu);
  let spec, goal, subjects, drawn;

  function update(latest, latestGoal) {
    [spec, goal] = [latest, latestGoal];
    plainNode.hidden = isQuestionnaire(spec);
    menuNode.hidden = true;
    if (!isQuestionnaire(spec)) return plain.update(spec.features);
    subjects = (goal === "independence" ? jointTables : subjectsOf)(spec).map(namesOf);
    menuNode.hidden = goal === "estimate" || !subjects.length;
    if (JSON.stringify(subjects) === drawn) return;
    drawn = JSON.stringify(subjects);
    const chosen = menu.value;
    fill(
      menu,
      subjects.map((names) => option(names.join(" × "), names.map(userString).join(" × "))),
    );
    menu.value = chosen;
    if (menu.selectedIndex < 0) menu.selectedIndex = 0;
  }

  function value() {
    if (isQuestionnaire(spec)) {
      if (goal === "estimate") return {};
      if (!subjects.length) throw new Error("This goal needs features that are asked together.");
      return { features: subjects[menu.selectedIndex] };
    }
    const { features, shares } = plain.value();
    if (!features.length) throw new Error("Choose at least one feature.");
    if (goal === "independence" && features.length < 2) {
      throw new Error("This goal needs a second feature.");
    }
    return {
      features: features.map((index) => spec.features[index].name),
      expected: shares.some(Boolean) ? { features, shares } : undefined,
    };
  }
  return { node: [plainNode, menuNode], update, value };
}
