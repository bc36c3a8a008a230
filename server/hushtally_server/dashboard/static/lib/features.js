// What a definition's features and tables let a question name.

import { amount, digitsFor, namesOf } from "./format.js";
import { userTexts } from "./user-text.js";

/** The server writes no kind for a list of labels. */
export const kindOf = (feature) => feature.kind ?? "labels";

export const isQuestionnaire = ({ features, tables }) =>
  Boolean(tables) || features.some((feature) => kindOf(feature) !== "labels");

/** The names of the features, with "×" between them only if every report is about them all. */
export const featureLine = (definition) =>
  userTexts(namesOf(definition.features), isQuestionnaire(definition) ? ", " : " × ");

/** The number that lies this far along a number feature's scale, from 0 to 1. */
export const valueAt = ({ low, high, scale }, position) =>
  scale === "log"
    ? low ** (1 - position) * high ** position
    : low * (1 - position) + high * position;

/** The inverse of `valueAt`. */
export function positionOf({ low, high, scale }, value) {
  const scaled = scale === "log" ? Math.log : Number;
  return (scaled(value) - scaled(low)) / (scaled(high) - scaled(low));
}

/** A number gets a label for each bin. They are only shown: a question gives weights by position. */
function withBinLabels(feature) {
  if (feature.kind !== "number") return feature;
  const edge = (index) => amount(valueAt(feature, index / feature.bins), digitsFor(feature));
  const bins = Array.from({ length: feature.bins }, (_, at) => `${edge(at)} to ${edge(at + 1)}`);
  return { ...feature, labels: [...bins, "missing"] };
}

/** What one table asks, in the definition's order. Each of its flags is a yes/no feature. */
export function featuresOfTable({ features }, table) {
  const flag = (feature, label) => ({ name: `${feature.name}:${label}`, labels: ["no", "yes"] });
  return features
    .filter(({ name }) => table.features.includes(name))
    .flatMap((feature) =>
      feature.kind === "flags"
        ? feature.labels
            .filter((label) => table.flags?.includes(label) ?? true)
            .map((label) => flag(feature, label))
        : withBinLabels(feature),
    );
}

/** Each set of two or more features that some users are asked together. */
export function jointTables(definition) {
  const tables = definition.tables?.map((table) => featuresOfTable(definition, table));
  return (tables ?? [definition.features]).filter((features) => features.length > 1);
}

/** Each set of features that one question can be about, in whole or in part. */
export const subjectsOf = (definition) =>
  isQuestionnaire(definition)
    ? [...definition.features.map((one) => [withBinLabels(one)]), ...jointTables(definition)]
    : [definition.features];
