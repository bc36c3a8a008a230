// The part of the form that says which features are asked together.

import { fill, h } from "../lib/dom.js";
import { kindOf } from "../lib/features.js";
import { namesOf } from "../lib/format.js";
import { button, featurePicker, field, select } from "../lib/widgets.js";

const WAYS = [
  ["alone", "Each alone (most accurate)"],
  ["some", "Some together"],
  ["all", "All together"],
];

/**
 * `update(features, keys)` follows the form's features. A feature's key stays the same when it is
 * renamed or another is removed. `value()` gives the definition's `tables`.
 */
export function tablesEditor() {
  const way = select(WAYS);
  const list = h("div.stack");
  const more = button("Add a table", () => change(() => tables.push(new Set())));
  const custom = h("div.stack", list, h("div.actions", more));
  const hint =
    "Each user answers one part, picked at random. Only features that are asked together can be related, and they need many more users. Text is always asked alone.";
  const node = h("div.stack", field("Ask the features", way, hint), custom);
  // Each table is a set of keys.
  const tables = [new Set()];
  let features = [];
  let joinable = new Map();
  let drawn;

  const featuresIn = (table) =>
    [...joinable].filter(([key]) => table.has(key)).map(([, feature]) => feature);

  function change(edit) {
    edit();
    draw();
    more.focus();
    node.dispatchEvent(new Event("input", { bubbles: true }));
  }

  function tableRow(table, index) {
    const picker = featurePicker(`Table ${index + 1}`, [...joinable.values()], featuresIn(table));
    [...joinable.keys()].forEach((key, at) =>
      picker.boxes[at].addEventListener("input", ({ target }) =>
        target.checked ? table.add(key) : table.delete(key),
      ),
    );
    const remove = button("Remove", () => change(() => tables.splice(index, 1)), {
      class: "quiet",
      "aria-label": `Remove table ${index + 1}`,
    });
    return h("div.spread", picker.node, tables.length > 1 && remove);
  }

  const draw = () => fill(list, tables.map(tableRow));

  function update(latest, keys) {
    features = latest;
    const keyed = keys.map((key, index) => [key, features[index]]);
    joinable = new Map(keyed.filter(([, feature]) => feature.kind !== "text"));
    node.hidden = joinable.size < 2;
    custom.hidden = way.value !== "some";
    // Drawing the boxes again would take the keyboard's focus from them.
    const shown = JSON.stringify([...joinable].map(([key, { name }]) => [key, name]));
    if (shown !== drawn) draw();
    drawn = shown;
  }

  function value() {
    const allLabels = features.every((feature) => kindOf(feature) === "labels");
    // A definition without tables is a plain collection, which clients of release 0.1 can read.
    if (allLabels && (features.length === 1 || way.value === "all")) return undefined;
    const sets = { alone: [], some: tables.map(featuresIn), all: [[...joinable.values()]] };
    const names = sets[way.value].filter((set) => set.length > 1).map(namesOf);
    const distinct = new Map(names.map((set) => [JSON.stringify(set), { features: set }]));
    return [...distinct.values()];
  }
  return { node, update, value };
}
