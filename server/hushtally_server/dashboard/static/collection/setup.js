// How to send reports to a collection, what it asks, and how to end it.

import { api, SERVER_URL } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { kindOf } from "../lib/features.js";
import { epsilonExplanation, missingOtherWarning } from "../lib/privacy.js";
import { reload } from "../lib/route.js";
import { confirmFirst } from "../lib/tasks.js";
import { button, card, copyable, notice } from "../lib/widgets.js";
import { definitionCard, tablesCard } from "./definition.js";
import { snippet } from "./snippet.js";

function safetyWarnings({ features }) {
  const remedy = "Have the app turn every value into a listed answer, or create a new collection.";
  const local = /^(localhost|127(\.\d+){3}|\[::1\])$/.test(location.hostname);
  return [
    features
      .filter((feature) => kindOf(feature) === "labels" && !feature.other)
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

export function setupTab({ definition, mechanisms, path, admin }) {
  const privacy = card(
    `What ε = ${definition.epsilon} means`,
    null,
    epsilonExplanation(definition.epsilon),
  );
  const node = h(
    "div.columns",
    h("div.stack", connectCard(definition), admin && manageCard(definition, path)),
    h(
      "div.stack",
      definitionCard(definition, mechanisms),
      definition.tables && tablesCard(definition, mechanisms),
      privacy,
    ),
  );
  return { node };
}
