// The shares that an analyst expects, typed in or pasted from a spreadsheet.

import { fill, h } from "../lib/dom.js";
import { count, countTypes } from "../lib/format.js";
import { field, select } from "../lib/widgets.js";

const MAX_BOXES = 24;

/** A weight as people write it: 12, 12.5, 12,5 or 12.5%. `where` names it in an error. */
function parseWeight(written, where) {
  const text = written.trim().replace(/\s*%$/, "");
  if (/^[1-9]\d{0,2},\d{3}$/.test(text)) {
    throw new Error(
      `${where}: the comma in “${text}” could mark thousands or decimals. Leave it out, or write a point.`,
    );
  }
  const weight = /^(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?$/i.test(text)
    ? Number(text.replace(",", "."))
    : NaN;
  if (Number.isFinite(weight)) return weight;
  throw new Error(`${where}: ${text ? `“${text}” is not` : "write"} a number of 0 or more.`);
}

/** The name of combination `index`, in type order: the last feature varies fastest. */
function typeName(features, index) {
  const label = ({ labels }, at) =>
    labels[Math.floor(index / countTypes(features.slice(at + 1))) % labels.length];
  return features.map(label).join(" · ");
}

function boxes(features) {
  const names = Array.from({ length: countTypes(features) }, (_, index) =>
    typeName(features, index),
  );
  const inputs = names.map(() => h("input", { inputmode: "decimal", autocomplete: "off" }));
  return {
    node: [
      h(
        "div.weights",
        names.map((name, index) => field(name, inputs[index])),
      ),
      h("p.hint", "Percentages, shares or counts: only their proportions matter."),
    ],
    value: () => inputs.map((input, index) => parseWeight(input.value, `“${names[index]}”`)),
  };
}

function column(features) {
  const types = countTypes(features);
  const area = h("textarea", { rows: 6 });
  const ends = `from “${typeName(features, 0)}” to “${typeName(features, types - 1)}”`;
  const hint = `Paste a column in the order of the estimate's CSV, ${ends}.`;
  function value() {
    const written = area.value
      .split("\n")
      .map((text, index) => [text, `Line ${index + 1}`])
      .filter(([text]) => text.trim());
    if (written.length !== types) {
      throw new Error(
        `This needs ${count(types)} numbers, and there are ${count(written.length)}.`,
      );
    }
    return written.map(([text, where]) => parseWeight(text, where));
  }
  return { node: field(`${count(types)} numbers, one on each line`, area, hint), value };
}

/** `features()` gives the features under test. Call `redraw` when they change. */
export function expectedPicker(features) {
  const kinds = [
    ["uniform", "Equal shares"],
    ["own", "Shares of my own"],
  ];
  const kind = select(kinds, { onchange: redraw });
  const holder = h("div.stack");
  // Each choice of features keeps its editor, so that a wrong click loses no typing.
  const editors = new Map();
  let editor = null;

  function redraw() {
    const chosen = features();
    const key = JSON.stringify(chosen.map(({ name }) => name));
    const own = kind.value === "own" && chosen.length > 0;
    if (own && !editors.has(key))
      editors.set(key, (countTypes(chosen) <= MAX_BOXES ? boxes : column)(chosen));
    editor = own ? editors.get(key) : null;
    fill(holder, editor?.node);
  }
  return {
    node: [field("I expect", kind), holder],
    redraw,
    value: () => editor?.value() ?? "uniform",
  };
}
