// The Python that an app needs to report to a collection.

import { kindOf, valueAt } from "../lib/features.js";
import { digitsFor } from "../lib/format.js";

/** A Python string literal. What cannot be seen is escaped, so that no editor can mangle it. */
function pythonString(text) {
  const escaped = text.replace(/["\\]|(?! )[\p{C}\p{Z}]/gu, (character) => {
    if (`"\\`.includes(character)) return `\\${character}`;
    const hex = character.codePointAt(0).toString(16);
    return hex.length > 4 ? `\\U${hex.padStart(8, "0")}` : `\\u${hex.padStart(4, "0")}`;
  });
  return `"${escaped}"`;
}

/** For each kind of feature, a value as an app would give it. */
const EXAMPLES = {
  labels: ({ labels }) => `${pythonString(labels[0])},`,
  flags: ({ labels }) => `[${pythonString(labels[0])}],  # All that apply.`,
  number: (feature) =>
    `${Number(valueAt(feature, 0.5).toPrecision(digitsFor(feature)))},  # Or None.`,
  text: () => '"any text",',
};

export function snippet(definition, url) {
  const { name, features, groups, epsilon, fingerprint } = definition;
  const needsToken = definition.enrollment === "token";
  const answer = (feature) =>
    `        ${pythonString(feature.name)}: ${EXAMPLES[kindOf(feature)](feature)}`;
  const group = groups.length ? `, group=${pythonString(groups[0])}` : "";
  return [
    ...(needsToken ? ["import os", ""] : []),
    "from hushtally_client import Client",
    "",
    `fingerprint = ${pythonString(fingerprint)}`,
    "",
    "# Run this only for users who have agreed to share.",
    "with Client(",
    `    ${pythonString(url)},`,
    `    max_epsilon=${epsilon},`,
    `    pins={${pythonString(name)}: fingerprint},`,
    ...(needsToken ? ['    token=os.environ["HUSHTALLY_REPORTER_TOKEN"],'] : []),
    ") as client:",
    "    # The user's true answer. It is scrambled before it leaves the device.",
    "    answer = {",
    ...features.map(answer),
    "    }",
    "    # Report whatever the answer is. Silence for some answers reveals them.",
    `    client.report(${pythonString(name)}, answer${group})`,
    "",
  ].join("\n");
}
