// Whether two features are related: the independence test, drawn as a heat map.

import { api } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { namesOf, plural } from "../lib/format.js";
import { keepInAddress } from "../lib/keep-in-address.js";
import { Panel } from "../lib/tasks.js";
import { button, card, field, notice, select } from "../lib/widgets.js";
import { featuresToKeep } from "./estimate.js";
import { heatMap } from "./heat-map.js";

/** `features` are asked together. */
export function relationCard({ definition, path, signal }, features) {
  const choices = namesOf(features).map((name) => [name, name]);
  const [first, second] = [0, 1].map(() => select(choices, { onchange: refresh }));
  second.selectedIndex = 1;
  keepInAddress({ map: first, against: second });
  const panel = new Panel(signal);
  const newReports = h("p.muted");
  const outdated = h(
    "div.spread",
    { hidden: true },
    newReports,
    button("Update", () => refresh({ again: true })),
  );
  let view, asked;
  let tested = null;

  // New reports do not rerun the test, because repeating it would raise false alarms.
  function refresh({ again = false } = {}) {
    const pair = [features[first.selectedIndex], features[second.selectedIndex]];
    const body = { features: namesOf(pair), slice: view.slice };
    if (again || JSON.stringify(body) !== asked) {
      asked = JSON.stringify(body);
      tested = null;
      if (pair[0] === pair[1]) panel.show(notice("info", "Choose two different features."));
      else load(pair, body);
    }
    outdated.hidden = tested === null || view.reports <= tested;
    fill(newReports, `${plural(view.reports - tested, "more report")} since this map was drawn.`);
  }

  function load(pair, body) {
    let reportsWhenAsked;
    async function ask(signal) {
      reportsWhenAsked = view.reports;
      const test = await api(`${path}/tests/independence`, { body, signal });
      const question = { ...body, features: featuresToKeep(pair, definition) };
      const estimate = await api(`${path}/estimate`, { body: question, signal }).catch((error) => {
        // The MLE may time out on very many reports. The projected estimate needs only the tally.
        if (error.status !== 422) throw error;
        return api(`${path}/estimate`, { body: { ...body, method: "projected" }, signal });
      });
      return [test, estimate];
    }
    panel.load("Testing…", ask, ([test, estimate]) => {
      // A questionnaire's test counts one table's reports, and the filter counts those of all.
      tested = Math.max(test.reports, reportsWhenAsked);
      return heatMap(pair, test, estimate);
    });
  }

  function update(latest) {
    view = latest;
    refresh();
  }
  const pickers =
    features.length > 2 && h("div.pair", field("One feature", first), field("Against", second));
  return { node: card("What goes together", null, pickers, outdated, panel.node), update };
}
