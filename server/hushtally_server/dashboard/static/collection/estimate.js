// The estimated share of each answer, kept up to date.

import { api } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { downloadCsv } from "../lib/download.js";
import { countTypes, namesOf } from "../lib/format.js";
import { keepInAddress } from "../lib/keep-in-address.js";
import { Panel } from "../lib/tasks.js";
import { button, card, featurePicker, notice, select, warnings } from "../lib/widgets.js";
import { barChart } from "./bars.js";

// With more combinations than this, the page opens on the first feature alone.
const READABLE_TYPES = 24;
// A live refresh waits this many times as long as the last one took, to spare the server.
const PAUSE_FACTOR = 5;

const METHODS = [
  ["", "Automatic"],
  ["mle", "Most likely shares"],
  ["projected", "Quick, never negative"],
  ["unbiased", "Unbiased, may be negative"],
];

/**
 * The `features` of a request for an estimate, which are left out where all are kept. The server
 * then picks the MLE for the whole table, and the projected estimate for a part of it.
 */
export const featuresToKeep = (chosen, definition) =>
  chosen.length < definition.features.length ? namesOf(chosen) : undefined;

function estimateRows({ features, cells }) {
  const figures = ["estimate", "stderr", "low", "high"];
  function row(cell) {
    // With no standard error the estimate is an arbitrary pick, which a spreadsheet would plot.
    const { estimate, stderr, low, high } = cell;
    const labels = features.map((name) => cell.value[name]);
    return [...labels, stderr === null ? null : estimate, stderr, low, high];
  }
  return [[...features, ...figures], ...cells.map(row)];
}

export function estimateCard({ definition, path, signal }) {
  const all = definition.features;
  const first = countTypes(all) <= READABLE_TYPES ? all : all.slice(0, 1);
  const picker = featurePicker("Break down by", all, first, refresh);
  const method = select(METHODS, { "aria-label": "Method", onchange: refresh });
  keepInAddress({ by: picker.boxes });
  keepInAddress({ method });
  const methodUsed = h("span.hint");
  const panel = new Panel(signal);
  const chart = barChart();
  const notes = h("div.stack");
  const answer = h("div.stack", notes, chart.node);
  const save = button("Download CSV", () =>
    downloadCsv(`${definition.name}-estimate.csv`, estimateRows(estimate)),
  );
  let view, estimate;
  let asked = {};
  let pausedUntil = 0;

  function render(latest) {
    estimate = latest;
    save.disabled = false;
    fill(methodUsed, !method.value && new Map(METHODS).get(estimate.method));
    fill(notes, warnings(estimate));
    chart.draw(estimate);
    return answer;
  }

  async function refresh() {
    const chosen = picker.value();
    const features = featuresToKeep(chosen, definition);
    const body = { method: method.value || undefined, features, slice: view.slice };
    const question = JSON.stringify(body);
    const same = question === asked.question;
    const start = performance.now();
    if (same && (view.reports === asked.reports || panel.busy || start < pausedUntil)) return;
    asked = { question, reports: view.reports };
    if (!same) {
      save.disabled = true;
      fill(methodUsed);
    }
    if (!chosen.length) return panel.show(notice("info", "Choose at least one feature."));
    const ask = (signal) => api(`${path}/estimate`, { body, signal });
    await panel.load(same ? null : "Estimating…", ask, render);
    pausedUntil = performance.now() + PAUSE_FACTOR * (performance.now() - start);
  }

  function update(latest) {
    view = latest;
    refresh();
  }
  const footer = h("div.spread", h("div.actions", method, methodUsed), save);
  return { node: card("Share of users", null, picker.node, panel.node, footer), update };
}
