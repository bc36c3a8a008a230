// A page's address is a query string in the fragment, which a browser never sends to a server.
// It names the page, and holds the choices made on it, so that a reload or a link shows the same.

const currentQuery = () => new URLSearchParams(location.hash.slice(1));

export const currentRoute = () => Object.fromEntries(currentQuery());

/** Every value that the address has for `key`, which may be repeated. */
export const valuesInAddress = (key) => currentQuery().getAll(key);

export const queryOf = (fields) =>
  new URLSearchParams(Object.entries(fields).filter(([, value]) => value));

export const link = (route) => `#${queryOf(route)}`;

/** The current address with these keys changed. A value is a string, a list, or null to remove. */
export function linkWith(changes) {
  const query = currentQuery();
  for (const [key, values] of Object.entries(changes)) {
    query.delete(key);
    for (const value of [values ?? []].flat()) query.append(key, value);
  }
  return `#${query}`;
}

/** Change keys of the address, without a step in the history and without drawing the page again. */
export function changeAddress(changes) {
  history.replaceState(null, "", linkWith(changes));
  dispatchEvent(new Event("address-changed"));
}

/** Draw the current page afresh. */
export const reload = () => dispatchEvent(new Event("reload-page"));
