// How to send reports to a collection, what it asks, and how to end it.

import { api } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { count } from "../lib/format.js";
import { epsilonExplanation } from "../lib/privacy.js";
import { reload } from "../lib/route.js";
import { confirmFirst } from "../lib/tasks.js";
import { button, card, copyable, facts, notice } from "../lib/widgets.js";
import { snippet } from "./snippet.js";

const LABELS_SHOWN = 12;

function labelList(labels) {
  const list = (some) =>
    h(
      "ul.labels",
      some.map((label) => h("li", label)),
    );
  const rest = labels.slice(LABELS_SHOWN);
  return [
    list(labels.slice(0, LABELS_SHOWN)),
    rest.length > 0 &&
      h(
        "details",
        h("summary", `${count(rest.length)} more`),
        h("pre", { tabindex: 0 }, rest.join("\n")),
      ),
  ];
}

function connectCard(definition) {
  const url = new URL(".", location.href).href.replace(/\/$/, "");
  const code = copyable(snippet(definition, url), "Copy code");
  return card(
    "Send reports",
    "Give this to whoever writes the app. The fingerprint pins the question, so a device refuses to answer a changed one.",
    definition.state === "closed" &&
      notice("info", "This collection is closed, and takes no more reports."),
    code,
    h(
      "p.hint",
      "To try it on data that you already have: ",
      h("code", `hushtally send ${definition.name} FILE.csv`),
    ),
  );
}

function definitionCard(definition, mechanism) {
  const feature = ({ name, labels, other }) => [
    name,
    [labelList(labels), other && h("p.hint", `An unlisted answer counts as “${other}”.`)],
  ];
  return card(
    "The question",
    null,
    facts(definition.features.map(feature)),
    h("hr"),
    facts([
      ["Groups", definition.groups.length ? labelList(definition.groups) : "None"],
      [
        "Who may report",
        definition.enrollment === "token" ? "Holders of a reporter token" : "Any device",
      ],
      ["Mechanism", mechanism.title],
    ]),
  );
}

function manageCard({ name, state }, path) {
  const close = () =>
    confirmFirst({
      title: `Close ${name}?`,
      text: "It stops taking reports for good. Its results stay.",
      verb: "Close collection",
      action: () => api(`${path}/close`, { method: "POST" }).then(reload),
    });
  const erase = () =>
    confirmFirst({
      title: `Delete ${name}?`,
      text: "This erases the collection and all of its reports. It cannot be undone.",
      verb: "Delete collection",
      typed: name,
      action: () => api(path, { method: "DELETE" }).then(() => (location.hash = "")),
    });
  return card(
    "End this collection",
    "Closing keeps the results. Deleting erases them.",
    h(
      "div.actions",
      state === "open" && button("Close…", close),
      button("Delete…", erase, { class: "danger" }),
    ),
  );
}

export function setupTab({ definition, mechanism, path, admin }) {
  const privacy = card(
    `What ε = ${definition.epsilon} means`,
    null,
    epsilonExplanation(definition.epsilon),
  );
  const node = h(
    "div.columns",
    h("div.stack", connectCard(definition), admin && manageCard(definition, path)),
    h("div.stack", definitionCard(definition, mechanism), privacy),
  );
  return { node };
}
