import { api } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { dayName } from "../lib/format.js";
import { MAX_LABEL_LENGTH } from "../lib/limits.js";
import { actionForm, confirmFirst, Panel } from "../lib/tasks.js";
import { userString, userText } from "../lib/user-text.js";
import {
  badge,
  button,
  card,
  copyable,
  empty,
  field,
  notice,
  pageHead,
  select,
  table,
} from "../lib/widgets.js";

const ROLES = [
  ["analyst", "Analyst: reads results"],
  ["reporter", "Reporter: sends reports"],
  ["admin", "Admin: may do everything"],
];

export async function tokensPage({ signal }) {
  const list = new Panel(signal);
  const refresh = () => list.load("Loading…", (signal) => api("v1/tokens", { signal }), render);

  function revokeButton({ id, name }) {
    const ask = () =>
      confirmFirst({
        title: `Revoke ${userString(name ?? id)}?`,
        text: "Whoever uses this token loses access. This cannot be undone.",
        verb: "Revoke token",
        action: () =>
          api(`v1/tokens/${encodeURIComponent(id)}`, { method: "DELETE" }).then(refresh),
      });
    return button("Revoke", ask, { "aria-label": `Revoke ${name ?? id}` });
  }

  function render({ tokens }) {
    if (!tokens.length) return empty("No tokens yet", "Make one for each person or program.");
    const row = (token) => [
      [
        token.name ? userText(token.name) : h("code", token.id),
        h("p.hint", `Created ${dayName(token.created)}`),
      ],
      badge(token.role),
      revokeButton(token),
    ];
    return table(["Name", "Role", ["Action"]], tokens.map(row));
  }

  const name = h("input", { maxlength: MAX_LABEL_LENGTH, autocomplete: "off" });
  const role = select(ROLES);
  const outcome = h("div.stack", { "aria-live": "polite" });
  async function create() {
    const body = { role: role.value, name: name.value.trim() || null };
    const { token } = await api("v1/tokens", { body });
    name.value = "";
    fill(
      outcome,
      notice("info", "Copy it now: it is shown only once."),
      copyable(token, "Copy token"),
    );
    refresh();
  }
  const form = actionForm(
    outcome,
    create,
    field("Who it is for", name),
    field("Role", role),
    h("div.actions", h("button.primary", "Create token")),
    outcome,
  );

  refresh();
  const node = h(
    "div.stack",
    pageHead(
      "Tokens",
      "Give each person or program a token of its own, so that you can revoke it.",
    ),
    h("div.columns", card("In use", null, list.node), card("New token", null, form)),
  );
  return { title: "Tokens", node };
}
