// The estimated share of each answer, kept up to date.

import { api } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { downloadCsv } from "../lib/download.js";
import { countTypes } from "../lib/format.js";
import { Panel } from "../lib/tasks.js";
import { button, card, featurePicker, notice, select, warnings } from "../lib/widgets.js";
import { barChart } from "./bars.js";

// With more combinations than this, the page opens on the first feature alone.
const READABLE_TYPES = 24;
// A live refresh waits this many times as long as the last one took, to spare the server.
const PAUSE_FACTOR = 5;

const METHODS = [
  ["mle", "Most likely shares"],
  ["projected", "Quick, never negative"],
  ["unbiased", "Unbiased, may be negative"],
];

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
    fill(notes, warnings(estimate));
    chart.draw(estimate);
    return answer;
  }

  async function refresh() {
    const features = picker.value().map(({ name }) => name);
    const body = { method: method.value, features, slice: view.slice };
    const question = JSON.stringify(body);
    const same = question === asked.question;
    const start = performance.now();
    if (same && (view.reports === asked.reports || panel.busy || start < pausedUntil)) return;
    asked = { question, reports: view.reports };
    if (!same) save.disabled = true;
    if (!features.length) return panel.show(notice("info", "Choose at least one feature."));
    const ask = (signal) => api(`${path}/estimate`, { body, signal });
    await panel.load(same ? null : "Estimating…", ask, render);
    pausedUntil = performance.now() + PAUSE_FACTOR * (performance.now() - start);
  }

  function update(latest) {
    view = latest;
    refresh();
  }
  const footer = h("div.spread", method, save);
  return { node: card("Share of users", null, picker.node, panel.node, footer), update };
}
