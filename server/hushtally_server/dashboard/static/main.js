// Signs the user in, and shows the page that the address names.

import { collectionPage } from "./collection/page.js";
import { session } from "./lib/api.js";
import { fill, h } from "./lib/dom.js";
import { changeAddress, currentRoute, link, reload } from "./lib/route.js";
import { Panel } from "./lib/tasks.js";
import { badge, button } from "./lib/widgets.js";
import { collectionsPage } from "./pages/collections.js";
import { createPage } from "./pages/create.js";
import { roleOf, signInPage } from "./pages/sign-in.js";
import { tokensPage } from "./pages/tokens.js";

const main = document.getElementById("page");
let role = null;
let shown = { controller: new AbortController() };

/** Each page is an async function of {route, admin, signal} that gives {title, node, showRoute?}. */
function pageFor(route, admin) {
  if (route.collection) return collectionPage;
  if (route.page === "new") return createPage;
  if (route.page === "tokens" && admin) return tokensPage;
  return collectionsPage;
}

/** The current route. A token in it moves to the session, so that no bookmark or link holds it. */
function routeWithoutToken() {
  const { token, ...route } = currentRoute();
  if (token !== undefined) {
    // A query string reads "+" as a space, and a token holds no spaces.
    session.start(token.replaceAll(" ", "+"));
    role = null;
    changeAddress({ token: null });
  }
  return route;
}

/** Stop the requests and polls of the page on show, and give the signal for the next page. */
function leavePage() {
  shown.controller.abort();
  shown = { controller: new AbortController() };
  return shown.controller.signal;
}

function signOut(reason) {
  leavePage();
  session.end();
  role = null;
  drawMasthead({});
  document.title = "Sign in · Hushtally";
  fill(main, signInPage(reason));
  main.querySelector("input").focus();
}

function drawMasthead(route) {
  const item = (text, page) => {
    const current = route.page === page && "page";
    return h("a", { href: link({ page }), "aria-current": current }, text);
  };
  const admin = role === "admin";
  fill(
    document.getElementById("menu"),
    role && [item("Collections"), item(admin ? "New" : "Planner", "new")],
    admin && item("Tokens", "tokens"),
    h("a", { href: "docs" }, "API"),
  );
  fill(
    document.getElementById("account"),
    role && [badge(role), button("Sign out", () => signOut())],
  );
}

function show(route) {
  if (!session.token()) return signOut();
  const signal = leavePage();
  const panel = new Panel(signal);
  fill(main, panel.node);

  async function open() {
    try {
      role ??= await roleOf(session.token(), signal);
    } catch (error) {
      if (!signal.aborted && [401, 403].includes(error.status)) signOut(error);
      throw error;
    }
    drawMasthead(route);
    const admin = role === "admin";
    return pageFor(route, admin)({ route, admin, signal });
  }

  panel.load("Loading…", open, (page) => {
    Object.assign(shown, { collection: route.collection, showRoute: page.showRoute });
    document.title = `${page.title} · Hushtally`;
    main.focus({ preventScroll: true });
    scrollTo(0, 0);
    return page.node;
  });
}

addEventListener("hashchange", () => {
  const route = routeWithoutToken();
  if (role && shown.showRoute && route.collection === shown.collection) shown.showRoute(route);
  else show(route);
});
addEventListener("reload-page", () => show(routeWithoutToken()));
session.addEventListener("unauthorized", () => {
  if (role) signOut(new Error("Your token no longer works: it may have been revoked."));
});
reload();
