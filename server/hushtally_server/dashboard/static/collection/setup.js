// How to send reports to a collection, what it asks, and how to end it.

import { api, SERVER_URL } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { count } from "../lib/format.js";
import { epsilonExplanation, missingOtherWarning } from "../lib/privacy.js";
import { reload } from "../lib/route.js";
import { confirmFirst } from "../lib/tasks.js";
import { userText, withUserText } from "../lib/user-text.js";
import { button, card, copyable, facts, notice } from "../lib/widgets.js";
import { snippet } from "./snippet.js";

const LABELS_SHOWN = 12;

function labelList(labels) {
  const list = (some) =>
    h(
      "ul.labels",
      some.map((label) => h("li", userText(label))),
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

function safetyWarnings({ features }) {
  const remedy = "Have the app turn every value into a listed answer, or create a new collection.";
  const local = /^(localhost|127(\.\d+){3}|\[::1\])$/.test(location.hostname);
  return [
    features
      .filter(({ other }) => !other)
      .map(({ name }) => missingOtherWarning(`“${name}”`, remedy)),
    location.protocol === "http:" &&
      !local &&
      notice(
        "warning",
        "This address is plain HTTP, so anyone on the way can read and change reports. Give the app an https address.",
      ),
  ];
}

function connectCard(definition) {
  const code = copyable(snippet(definition, SERVER_URL), "Copy code");
  return card(
    "Send reports",
    "Give this to whoever writes the app. The fingerprint pins the question, so a device refuses to answer a changed one.",
    definition.state === "closed" &&
      notice("info", "This collection is closed, and takes no more reports."),
    safetyWarnings(definition),
    code,
    h(
      "p.hint",
      "To try it on data that you already have: ",
      h("code", `hushtally send ${definition.name} FILE.csv --url ${SERVER_URL}`),
    ),
  );
}

function definitionCard(definition, mechanism) {
  const feature = ({ name, labels, other }) => [
    userText(name),
    [
      labelList(labels),
      other && h("p.hint", withUserText(`An unlisted answer counts as “${other}”.`)),
    ],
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
