// The shares that an analyst expects, typed in or pasted from a spreadsheet.

import { h } from "./dom.js";
import { count, countTypes } from "./format.js";
import { userTexts, withUserText } from "./user-text.js";
import { field } from "./widgets.js";

const MAX_BOXES = 24;

/** A weight as people write it: 12, 12.5, 12,5 or 12.5%. `where` names it in an error. */
export function parseWeight(written, where) {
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

/** The labels of combination `index`, in type order: the last feature varies fastest. */
function typeLabels(features, index) {
  const label = ({ labels }, at) =>
    labels[Math.floor(index / countTypes(features.slice(at + 1))) % labels.length];
  return features.map(label);
}

const quoted = (labels) => labels.map((label) => `“${label}”`).join(" · ");

function boxes(features) {
  const types = Array.from({ length: countTypes(features) }, (_, index) =>
    typeLabels(features, index),
  );
  const inputs = types.map(() => h("input", { inputmode: "decimal", autocomplete: "off" }));
  return {
    node: [
      h(
        "div.weights",
        types.map((labels, index) => field(userTexts(labels), inputs[index])),
      ),
      h("p.hint", "Percentages, shares or counts: only their proportions matter."),
    ],
    inputs,
    value: () => inputs.map((input, index) => parseWeight(input.value, quoted(types[index]))),
  };
}

function column(features) {
  const types = countTypes(features);
  const area = h("textarea", { rows: 6 });
  const ends = `from ${quoted(typeLabels(features, 0))} to ${quoted(typeLabels(features, types - 1))}`;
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
  return {
    node: field(`${count(types)} numbers, one on each line`, area, withUserText(hint)),
    inputs: [area],
    value,
  };
}

/** Boxes for a few weights, or a column for many. `value()` gives them in type order, or throws. */
export function weightsEditor(features) {
  // No file lists a number's bins, so each needs a box that names it.
  const oneNumber = features.length === 1 && features[0].kind === "number";
  return (oneNumber || countTypes(features) <= MAX_BOXES ? boxes : column)(features);
}
