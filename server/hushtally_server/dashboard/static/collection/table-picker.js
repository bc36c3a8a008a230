// Choices of features that never mix two tables, since no user is asked about both.

import { fill, h } from "../lib/dom.js";
import { namesOf } from "../lib/format.js";
import { keepInAddress } from "../lib/keep-in-address.js";
import { changeAddress } from "../lib/route.js";
import { userString } from "../lib/user-text.js";
import { featurePicker, field, select } from "../lib/widgets.js";

/** A menu of `tables`, each a list of features. The address keeps the choice under `key`. */
export function tableMenu(label, tables, key, onchange) {
  const choice = (features) => [
    namesOf(features).join(" × "),
    namesOf(features).map(userString).join(" × "),
  ];
  const menu = select(tables.map(choice), { onchange });
  keepInAddress({ [key]: menu });
  return { node: tables.length > 1 && field(label, menu), value: () => tables[menu.selectedIndex] };
}

/** One of `tables`, and then some of its features, of which the first `most` start out chosen. */
export function subjectPicker({ legend, tables, key, most, onchange }) {
  const holder = h("div");
  let picker;

  function showFeatures() {
    const features = menu.value();
    picker = featurePicker(legend, features, features.slice(0, most), onchange);
    keepInAddress({ [`${key}.features`]: picker.boxes });
    fill(holder, features.length > 1 && picker.node);
  }

  const menu = tableMenu("About", tables, `${key}.about`, () => {
    changeAddress({ [`${key}.features`]: null });
    showFeatures();
    onchange?.();
  });
  showFeatures();
  return { node: [menu.node, holder], value: () => picker.value() };
}
