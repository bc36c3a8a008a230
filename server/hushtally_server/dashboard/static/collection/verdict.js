// A test's result, with the plain reading first and the statistics last.

import { h } from "../lib/dom.js";
import { amount, count, decimalsFor, digitsFor, percent, plural, rounded } from "../lib/format.js";
import { userTexts, withUserText } from "../lib/user-text.js";
import { badge, facts, table, warnings } from "../lib/widgets.js";
import { labelsOf } from "./bars.js";

const MAX_DRIVERS = 8;

const WORDS = {
  identity: {
    found: "Differs from what you expected",
    none: "No difference found",
    columns: ["Estimated", "Expected"],
  },
  independence: { found: "Related", none: "No link found", columns: ["Estimated", "If unrelated"] },
  "two-sample": { found: "A and B differ", none: "No difference found", columns: ["A", "B"] },
};

function meanDifference({ mean_difference: difference, scale }) {
  const write = (value) => amount(value, digitsFor(difference));
  const [figure, words] =
    scale === "log"
      ? [`${write(difference.estimate)} ×`, "B's geometric mean, as a multiple of A's"]
      : [
          `${difference.estimate > 0 ? "+" : ""}${write(difference.estimate)}`,
          "B's mean minus A's",
        ];
  return h(
    "div.difference",
    h("strong.figure", figure),
    h("p", `${words}. Likely range: ${write(difference.low)} to ${write(difference.high)}.`),
  );
}

function driverTable({ test, drivers, features }, kind) {
  const shown = drivers.slice(0, MAX_DRIVERS);
  const decimals = decimalsFor(Math.max(...shown.flatMap((one) => [one.observed, one.expected])));
  const row = (driver) => [
    userTexts(labelsOf(driver, { features, kind })),
    percent(driver.observed, decimals),
    percent(driver.expected, decimals),
  ];
  const negative = shown.some(({ observed, expected }) => Math.min(observed, expected) < 0);
  return [
    table(["Clearest gaps", ...WORDS[test].columns.map((name) => [name])], shown.map(row)),
    negative && h("p.hint", "Noise can push the estimate of a small share below zero."),
  ];
}

function details(result) {
  const source = result.simulations ? plural(result.simulations, "simulation") : "The χ² law";
  return h(
    "details",
    h("summary", "Statistical details"),
    h("p.hint", "The p-value is how often noise alone would give a result at least this striking."),
    facts([
      ["p-value", result.p_value < 1e-12 ? "Below 1e-12" : result.p_value.toPrecision(3)],
      ["Reports", count(result.reports)],
      ["Taken from", source],
      ["Method", result.method],
      ["Statistic", rounded(result.statistic, 5)],
      result.df !== null && ["Degrees of freedom", count(result.df)],
    ]),
  );
}

/** `scope` says which reports were tested. */
export function verdict(result, scope, definition) {
  const kind = definition.features.find(({ name }) => name === result.features[0])?.kind;
  const { found, none } = WORDS[result.test];
  const labels = result.drivers.slice(0, MAX_DRIVERS).flatMap(({ value }) => Object.values(value));
  return h(
    "div.stack.verdict",
    h("div", result.reject ? badge(found, "found") : badge(none)),
    h("p", withUserText(result.summary, [...result.features, ...labels])),
    result.mean_difference && meanDifference(result),
    warnings(result),
    result.drivers.length > 0 && driverTable(result, kind),
    h("p.hint", withUserText(`Tested on ${scope}.`)),
    details(result),
  );
}
