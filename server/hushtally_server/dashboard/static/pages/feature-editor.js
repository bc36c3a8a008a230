// The part of the form where the question is written: its features and their labels.

import { fill, h } from "../lib/dom.js";
import { MAX_FEATURES, MAX_LABEL_LENGTH } from "../lib/limits.js";
import { missingOtherWarning } from "../lib/privacy.js";
import { userString } from "../lib/user-text.js";
import { button, field, option } from "../lib/widgets.js";

const DEFAULT_OTHER = "other";

export const lines = (text) =>
  text
    .split("\n")
    .map((line) => line.trim())
    .filter(Boolean);

/** Why these lines cannot be labels or groups, or "" if they can. */
export function linesProblem(texts) {
  const seen = new Set();
  for (const text of texts) {
    if (seen.has(text)) return `“${userString(text)}” is listed twice.`;
    if ([...text].length > MAX_LABEL_LENGTH) {
      return `“${userString(text.slice(0, 20))}…” is longer than ${MAX_LABEL_LENGTH} characters.`;
    }
    seen.add(text);
  }
  return "";
}

function featureRow(onremove) {
  const name = h("input", { required: true, maxlength: MAX_LABEL_LENGTH, placeholder: "os" });
  const labels = h("textarea", { required: true, rows: 4, placeholder: "linux\nmac\nwindows" });
  const other = h("select");
  const remove = button("Remove", onremove, { class: "quiet" });

  const warning = missingOtherWarning("This feature", "Keep one unless the list is complete.");
  // The label that the user picked for `other`: "" for none, or null until they pick.
  let picked = null;

  function allLabels() {
    const listed = lines(labels.value);
    return other.value && !listed.includes(other.value) ? [...listed, other.value] : listed;
  }

  function refresh() {
    const listed = lines(labels.value);
    const catchAll = listed.find((label) => /^(others?|else)$/i.test(label));
    fill(
      other,
      !catchAll && option(DEFAULT_OTHER, `Counts as an added “${DEFAULT_OTHER}”`),
      listed.map((label) => option(label, `Counts as “${userString(label)}”`)),
      option("", "Is not sent (unsafe)"),
    );
    other.value = picked === "" || listed.includes(picked) ? picked : (catchAll ?? DEFAULT_OTHER);
    validate();
  }

  function validate() {
    warning.hidden = other.value !== "";
    const tooFew = allLabels().length < 2 && "List at least two answers, each on its own line.";
    labels.setCustomValidity(tooFew || linesProblem(allLabels()));
  }
  labels.addEventListener("input", refresh);
  other.addEventListener("input", () => {
    picked = other.value;
    validate();
  });
  refresh();

  const legend = h("legend");
  const node = h(
    "fieldset.feature",
    legend,
    field("Feature name", name),
    field("Possible answers, one on each line", labels),
    field(
      "An unlisted answer",
      other,
      "With a catch-all, every device reports. In a yes/no question, “no” can be it.",
    ),
    warning,
    remove,
  );
  const value = () => ({
    name: name.value.trim(),
    labels: allLabels(),
    other: other.value || undefined,
  });
  return { node, legend, name, remove, value };
}

/** `value()` gives the features as the API takes them. A change fires "input" on `node`. */
export function featureEditor() {
  const rows = [];
  const list = h("div.stack");
  const more = button("Add a feature", () => addRow().name.focus());
  const node = h("div.stack", list, h("div.actions", more));

  function changed() {
    rows.forEach((row, index) => {
      fill(row.legend, `Feature ${index + 1}`);
      row.remove.hidden = rows.length === 1;
    });
    more.disabled = rows.length === MAX_FEATURES;
    node.dispatchEvent(new Event("input", { bubbles: true }));
  }

  function addRow() {
    const row = featureRow(() => {
      rows.splice(rows.indexOf(row), 1);
      row.node.remove();
      changed();
      more.focus();
    });
    rows.push(row);
    list.append(row.node);
    changed();
    return row;
  }

  addRow();
  return { node, value: () => rows.map((row) => row.value()) };
}
