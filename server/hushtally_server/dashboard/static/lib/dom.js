// Every element is made here. A string child becomes a text node, so users' text stays text.

/**
 * `h("td.number", {title: "…"}, child, …)` makes an element. The attributes are optional.
 * `on…` adds a listener, and `--…` sets a CSS variable, which the CSP allows where it forbids
 * a style attribute. Children may be nested in arrays, and null or false ones are left out.
 */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (value === null || value === undefined || value === false) continue;
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name.startsWith("--")) element.style.setProperty(name, value);
    else element.setAttribute(name, value === true ? "" : value);
  }
  if (classes.length) element.classList.add(...classes);
  return fill(element, children);
}

/** An SVG element. */
export function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return fill(element, children);
}

/** Replace the children of `element`, given as for `h`. */
export function fill(element, ...children) {
  element.replaceChildren();
  for (const child of children.flat(Infinity)) {
    if (child !== null && child !== undefined && child !== false) element.append(child);
  }
  return element;
}

/** `parts` with `separator` between them, like `Array.join` for children. */
export const joined = (parts, separator) =>
  parts.flatMap((part, index) => (index ? [separator, part] : [part]));

let lastId = 0;

export const uniqueId = () => `id-${++lastId}`;
