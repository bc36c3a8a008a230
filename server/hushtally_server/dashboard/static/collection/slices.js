// A slice is {group, since, until}, each optional. Days are YYYY-MM-DD, so they compare as text.

import { h } from "../lib/dom.js";
import { dayName, sum } from "../lib/format.js";
import { empty, field, select } from "../lib/widgets.js";
import { link } from "../lib/route.js";

const isDay = (text) =>
  /^[1-9]\d{3}-\d\d-\d\d$/.test(text) && new Date(text).toJSON()?.startsWith(text);

/** The slice that an address or a form names, without any part that this collection cannot use. */
export const sliceOf = ({ group, since, until }, groups) => ({
  group: groups.includes(group) ? group : undefined,
  since: isDay(since) ? since : undefined,
  until: isDay(until) ? until : undefined,
});

export const daysIn = (stats, { group, since, until }) =>
  stats.days.filter(
    (row) => (!group || row.group === group) && !(row.day < since) && !(row.day > until),
  );

export const reportsIn = (stats, slice) => sum(daysIn(stats, slice).map((row) => row.reports));

export function sliceName({ group, since, until }) {
  const parts = [
    group && `of group “${group}”`,
    since && `from ${dayName(since)}`,
    until && `until ${dayName(until)}`,
  ].filter(Boolean);
  return parts.length ? `the reports ${parts.join(" ")}` : "all reports";
}

export function slicePicker(groups) {
  const group = select([["", "All groups"], ...groups.map((name) => [name, name])]);
  const [since, until] = [0, 1].map(() => h("input", { type: "date", max: "9999-12-31" }));
  return {
    node: h(
      "div.slice",
      groups.length > 0 && field("Group", group),
      field("From (UTC)", since),
      field("Until (UTC)", until),
    ),
    controls: { group, since, until },
    value: () => sliceOf({ group: group.value, since: since.value, until: until.value }, groups),
    set(slice) {
      group.value = slice.group ?? "";
      since.value = slice.since ?? "";
      until.value = slice.until ?? "";
    },
  };
}

/** Why there is nothing to analyse, and what to do about it. */
export function noReports(definition, { stats, slice }) {
  if (slice.since > slice.until) {
    return empty("The dates are the wrong way round", "“From” must not be after “Until”.");
  }
  if (stats.reports)
    return empty("No reports match this filter", "Try another group or more days.");
  if (definition.state === "closed") {
    return empty("No reports", "This collection was closed before any arrived.");
  }
  return empty(
    "Waiting for the first report",
    "Results appear here as soon as devices send some.",
    h("a.button", { href: link({ collection: definition.name, tab: "setup" }) }, "Get the code"),
  );
}
