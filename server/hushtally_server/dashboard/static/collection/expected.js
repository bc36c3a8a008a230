// The hypothesis of an identity test. Each editor gives {node, inputs, value}, where `value()` is
// the request's `expected` and, for a text, its `candidates`.

import { fill, h } from "../lib/dom.js";
import { lines, namesOf, sum } from "../lib/format.js";
import { keepInAddress } from "../lib/keep-in-address.js";
import { changeAddress, valuesInAddress } from "../lib/route.js";
import { stringOfLine } from "../lib/strings.js";
import { userText } from "../lib/user-text.js";
import { parseWeight, weightsEditor } from "../lib/weights.js";
import { field, select } from "../lib/widgets.js";

// Longer weights stay out of the address, which people paste into messages.
const MAX_CHARACTERS_IN_ADDRESS = 2000;

function parsePercentage(written, where) {
  const percentage = parseWeight(written, where);
  if (percentage > 100) throw new Error(`${where}: write a percentage from 0 to 100.`);
  return percentage / 100;
}

function flagShares({ name, labels }) {
  const inputs = labels.map(() => h("input", { inputmode: "decimal", autocomplete: "off" }));
  function value() {
    const expected = labels
      .map((label, index) => [label, inputs[index].value])
      .filter(([, written]) => written.trim())
      .map(([label, written]) => ({
        value: { [name]: label },
        weight: parsePercentage(written, `“${label}”`),
      }));
    if (!expected.length) throw new Error("Write a percentage for at least one flag.");
    return { expected };
  }
  const boxes = labels.map((label, index) => field(userText(label), inputs[index]));
  const hint = "The percentage of users who have each flag. One left empty is not tested.";
  return { node: [h("div.weights", boxes), h("p.hint", hint)], inputs, value };
}

function stringShares() {
  const area = h("textarea", { rows: 4, placeholder: "2.14.0  60%\n2.13.1  25%" });
  function pair(line) {
    const [, text, written] = line.match(/^(.*\S)\s+([\d.,]+\s*%?)$/s) ?? [];
    if (!text) throw new Error(`“${line}”: write a string, a space and a percentage.`);
    return [stringOfLine(text), parsePercentage(written, `“${text}”`)];
  }
  function value() {
    const pairs = lines(area.value).map(pair);
    const expected = pairs.map(([, share]) => share);
    if (!pairs.length) throw new Error("Write at least one string, with its percentage.");
    if (sum(expected) > 1 + 1e-9) throw new Error("The percentages add up to more than 100.");
    return { candidates: pairs.map(([text]) => text), expected };
  }
  const label = "A string and its percentage of users on each line";
  const hint = "What they leave of 100% is expected of all other text.";
  return { node: field(label, area, hint), inputs: [area], value };
}

function cellWeights(features) {
  const editor = weightsEditor(features);
  return { ...editor, value: () => ({ expected: editor.value() }) };
}

// These kinds have no list of cells for equal shares to be spread over.
const OWN_EDITORS = { flags: flagShares, text: stringShares };

/**
 * Equal shares, or the user's own. `features()` gives the features under test: call `redraw` when
 * they change. The address keeps the choices under keys that start with `prefix`.
 */
export function expectedPicker(features, prefix) {
  const kinds = [
    ["", "Equal shares"],
    ["own", "Shares of my own"],
  ];
  const kind = select(kinds, { onchange: redraw });
  keepInAddress({ [`${prefix}.expected`]: kind });
  const kindField = field("I expect", kind);
  const weightsKey = `${prefix}.weight`;
  const holder = h("div.stack", { oninput: saveWeights });
  // Each choice of features keeps its editor, so that a wrong click loses no typing.
  const editors = new Map();
  let editor = null;

  function showEditor() {
    const chosen = features();
    const key = JSON.stringify(namesOf(chosen));
    const ownEditor = OWN_EDITORS[chosen[0]?.kind];
    kindField.hidden = Boolean(ownEditor);
    const own = ownEditor || (kind.value === "own" && chosen.length > 0);
    if (own && !editors.has(key)) editors.set(key, ownEditor?.(chosen[0]) ?? cellWeights(chosen));
    editor = own ? editors.get(key) : null;
    fill(holder, editor?.node);
  }

  function saveWeights() {
    const texts = editor?.inputs.map((input) => input.value) ?? [];
    const { length } = texts.join("");
    changeAddress({ [weightsKey]: length && length <= MAX_CHARACTERS_IN_ADDRESS ? texts : null });
  }

  function redraw() {
    showEditor();
    saveWeights();
  }

  showEditor();
  const saved = valuesInAddress(weightsKey);
  editor?.inputs.forEach((input, index) => (input.value = saved[index] ?? ""));
  return {
    node: [kindField, holder],
    redraw,
    value: () => editor?.value() ?? { expected: "uniform" },
  };
}
