// Two features against each other. Privacy noise alone moves every cell away from independence,
// often by a lot, so a cell is coloured only where the server calls its gap significant.

import { h } from "../lib/dom.js";
import { count, decimalsFor, percent, points } from "../lib/format.js";
import { userText, withUserText } from "../lib/user-text.js";
import { badge, warnings } from "../lib/widgets.js";
import { withinNoise } from "./bars.js";

const MAX_ROWS = 16;
const MAX_COLUMNS = 8;

/** The labels to draw, in their defined order: those that stand out, and then the most common. */
function chosenLabels({ name }, limit, significant, cells) {
  // The labels come from the cells, because only the server knows what it calls a number's bins.
  const labels = [...new Set(cells.map(({ value }) => value[name]))];
  const rank = new Map(labels.map((label) => [label, 0]));
  const raise = ({ value }, amount) => rank.set(value[name], rank.get(value[name]) + amount);
  // The largest of many noisy cells only look common, so they earn their labels no place.
  cells.filter((cell) => !withinNoise(cell)).forEach((cell) => raise(cell, cell.estimate));
  significant.forEach((driver) => raise(driver, Math.abs(driver.z)));
  const kept = new Set(labels.toSorted((a, b) => rank.get(b) - rank.get(a)).slice(0, limit));
  return labels.filter((label) => kept.has(label));
}

const excess = (driver) => driver.observed - driver.expected;

function mapCell(cell, driver, strongest, decimals) {
  const share = h(
    withinNoise(cell) ? "span.within-noise" : "span",
    cell.stderr === null ? "?" : percent(cell.estimate, decimals),
  );
  if (!driver) return h("td", share);
  const more = excess(driver) > 0;
  return h(
    more ? "td.more" : "td.less",
    { "--strength": Math.abs(excess(driver)) / strongest },
    share,
    h("small", `${more ? "▲ +" : "▼ "}${points(excess(driver), decimals)}`),
  );
}

function verdict(test, significant) {
  const text = !test.reject
    ? withUserText(test.summary)
    : significant.length
      ? "Coloured cells are more or less common than if the two were unrelated, by more than noise explains."
      : "The link is spread thinly: no single cell stands out from the noise.";
  return h("p", test.reject ? badge("Related", "found") : badge("No link found"), " ", text);
}

export function heatMap(pair, test, { cells }) {
  const [down, across] = pair.toSorted((a, b) => b.labels.length - a.labels.length);
  const significant = test.drivers.filter((driver) => driver.significant);
  const rows = chosenLabels(down, MAX_ROWS, significant, cells);
  const columns = chosenLabels(across, MAX_COLUMNS, significant, cells);

  const place = (row, column) => JSON.stringify([row, column]);
  const byPlace = (all) =>
    new Map(all.map((one) => [place(one.value[down.name], one.value[across.name]), one]));
  const [cellAt, driverAt] = [byPlace(cells), byPlace(significant)];
  const strongest = significant.reduce(
    (most, driver) => Math.max(most, Math.abs(excess(driver))),
    0,
  );
  const decimals = decimalsFor(cells.reduce((most, cell) => Math.max(most, cell.estimate), 0));
  const draw = (key) => mapCell(cellAt.get(key), driverAt.get(key), strongest, decimals);

  const table = h(
    "table.heat",
    { "aria-label": `${down.name} against ${across.name}` },
    h(
      "thead",
      h(
        "tr",
        h("td"),
        h("th.axis", { scope: "colgroup", colspan: columns.length }, userText(across.name)),
      ),
      h(
        "tr",
        h("th.axis", { scope: "col" }, userText(down.name)),
        columns.map((label) => h("th", { scope: "col" }, userText(label))),
      ),
    ),
    h(
      "tbody",
      rows.map((row) =>
        h(
          "tr",
          h("th", { scope: "row" }, userText(row)),
          columns.map((column) => draw(place(row, column))),
        ),
      ),
    ),
  );
  const drawn = rows.length * columns.length;
  return h(
    "div.stack",
    verdict(test, significant),
    warnings(test),
    h("div.scroll", table),
    h(
      "ul.legend",
      significant.length > 0 && [h("li.more", "▲ More common"), h("li.less", "▼ Less common")],
      h("li", "No clear gap"),
    ),
    h(
      "p.hint",
      "A cell shows its estimated share of all users",
      significant.length
        ? ", and a coloured one its gap in percentage points. A link is not a cause. "
        : ". ",
      table.querySelector(".within-noise") && "A share in italics cannot be told from zero. ",
      drawn < cells.length &&
        `Showing ${count(drawn)} of ${count(cells.length)} cells: those that stand out, then the most common.`,
    ),
  );
}
