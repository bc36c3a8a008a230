// Ties form controls to keys of the address.

import { changeAddress, valuesInAddress } from "./route.js";

/**
 * Set the controls from the address, and write them back to it whenever one of them changes.
 * `controls` maps each key to an input, a select, or an array of checkboxes. A control keeps its
 * default where the address names a choice that it does not offer.
 */
export function keepInAddress(controls) {
  const entries = Object.entries(controls);
  // An empty value needs a place in the address only where it replaces a default.
  const emptyByDefault = new Set(Object.values(controls).filter((one) => one.value === ""));

  function valuesOf(control) {
    if (!Array.isArray(control)) {
      return control.value === "" && emptyByDefault.has(control) ? null : control.value;
    }
    const checked = control.filter((box) => box.checked).map((box) => box.value);
    return checked.length ? checked : "";
  }
  const save = () =>
    changeAddress(Object.fromEntries(entries.map(([key, control]) => [key, valuesOf(control)])));

  for (const [key, control] of entries) {
    const values = valuesInAddress(key);
    if (values.length) restore(control, values);
    for (const element of [control].flat()) element.addEventListener("input", save);
  }
}

function restore(control, values) {
  const [first] = values;
  if (Array.isArray(control)) {
    if (first !== "" && !control.some((box) => values.includes(box.value))) return;
    for (const box of control) box.checked = values.includes(box.value);
  } else if (!control.options || [...control.options].some(({ value }) => value === first)) {
    control.value = first;
  }
}
