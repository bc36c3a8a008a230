// The API reference, drawn from the server's own OpenAPI schema.

import { api } from "./lib/api.js";
import { fill, h, joined } from "./lib/dom.js";
import { Panel } from "./lib/tasks.js";
import { badge, pageHead, table } from "./lib/widgets.js";

const BOUNDS = {
  minimum: "≥ #",
  exclusiveMinimum: "> #",
  maximum: "≤ #",
  exclusiveMaximum: "< #",
  minLength: "length ≥ #",
  maxLength: "length ≤ #",
  minItems: "items ≥ #",
  maxItems: "items ≤ #",
  pattern: "matches #",
  format: "#",
};

const breakable = (path) => path.split(/(?=\/)/).map((part) => [h("wbr"), part]);

/** Descriptions are plain text, but for paragraphs and `code`. */
function prose(text = "") {
  const spans = (paragraph) =>
    paragraph.split("`").map((part, index) => (index % 2 ? h("code", part) : part));
  return text
    .split("\n\n")
    .filter(Boolean)
    .map((paragraph) => h("p", spans(paragraph)));
}

function typeOf(schema = {}) {
  if (schema.$ref) {
    const name = schema.$ref.split("/").at(-1);
    return h("a", { href: `#model-${name}` }, name);
  }
  const choices = schema.anyOf ?? schema.oneOf;
  if (choices) return joined(choices.map(typeOf), " or ");
  const values = schema.enum ?? ("const" in schema && [schema.const]);
  if (values)
    return joined(
      values.map((value) => h("code", JSON.stringify(value))),
      " or ",
    );
  const bounds = Object.entries(BOUNDS)
    .filter(([key]) => key in schema)
    .map(([key, form]) => form.replace("#", () => schema[key]));
  const limits = bounds.length > 0 && h("span.muted", ` (${bounds.join(", ")})`);
  if (schema.type === "array") return ["array", limits, " of ", typeOf(schema.items)];
  if (schema.additionalProperties?.type) return ["map of ", typeOf(schema.additionalProperties)];
  return [schema.type ?? "any", limits];
}

function fieldRow(name, schema, required, description = schema.description) {
  const fallback =
    (schema.default ?? null) !== null &&
    h("p.hint", "Default: ", h("code", JSON.stringify(schema.default)));
  return [
    [h("code", name), required && h("p.hint", "required")],
    [typeOf(schema), prose(description), fallback],
  ];
}

const contentOf = ({ content = {} }) =>
  Object.entries(content).map(([media, { schema }]) =>
    media.endsWith("json") ? h("span", typeOf(schema)) : h("code", media),
  );

function operationEntry({ path, method, ...operation }) {
  const { parameters = [], requestBody, responses = {} } = operation;
  const parameter = (one) => fieldRow(one.name, one.schema ?? {}, one.required, one.description);
  const response = ([status, one]) => [
    h("code", status),
    h("div.spread", prose(one.description), contentOf(one)),
  ];
  return h(
    "details.entry",
    { id: operation.operationId },
    h(
      "summary",
      badge(method.toUpperCase(), method),
      h("code", breakable(path)),
      h("span.muted", operation.summary),
    ),
    h(
      "div.stack",
      prose(operation.description),
      parameters.length > 0 && table(["Parameter", "Type"], parameters.map(parameter)),
      requestBody && h("p", h("strong", "Body: "), contentOf(requestBody)),
      table(["Status", "Answer"], Object.entries(responses).map(response)),
    ),
  );
}

function modelEntry([name, schema]) {
  const row = ([field, type]) => fieldRow(field, type, schema.required?.includes(field));
  const fields = schema.properties
    ? table(["Field", "Type"], Object.entries(schema.properties).map(row))
    : h("p", typeOf(schema));
  return h(
    "details.entry",
    { id: `model-${name}` },
    h("summary", h("code", name)),
    h("div.stack", prose(schema.description), fields),
  );
}

function reference({ info, paths, components }) {
  const operations = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => ({ path, method, ...operation })),
  );
  const byTag = Map.groupBy(operations, ({ tags }) => tags?.[0] ?? "routes");
  byTag.forEach((some) => some.sort((a, b) => a.path.localeCompare(b.path)));
  const section = (title, entries) => h("section.stack", h("h2", title), h("div.entries", entries));
  return h(
    "div.stack.reference",
    pageHead("API reference", `${info.title} ${info.version}`),
    prose(info.description),
    [...byTag].map(([tag, some]) => section(tag, some.map(operationEntry))),
    section("Models", Object.entries(components?.schemas ?? {}).map(modelEntry)),
  );
}

function reveal() {
  const entry = document.getElementById(location.hash.slice(1));
  if (!entry?.matches("details")) return;
  entry.open = true;
  entry.firstChild.focus();
  entry.scrollIntoView();
}

const panel = new Panel(new AbortController().signal);
fill(document.getElementById("page"), panel.node);
addEventListener("hashchange", reveal);
await panel.load("Loading…", (signal) => api("openapi.json", { signal, token: null }), reference);
reveal();
