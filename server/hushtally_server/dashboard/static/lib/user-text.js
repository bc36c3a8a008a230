// Users' text beside other text. Unless it is isolated, a label in Hebrew or Arabic, or one that
// holds a direction override, reorders the labels and numbers next to it.

import { h, joined } from "./dom.js";

const CONTROLS = "\\u202a-\\u202e\\u2066-\\u2069";
// JavaScript cannot match a bidi class, so these are Unicode's right-to-left blocks and mark.
const RIGHT_TO_LEFT =
  "\\u0590-\\u08ff\\u200f\\ufb1d-\\ufdff\\ufe70-\\ufefc\\u{10800}-\\u{10fff}\\u{1e800}-\\u{1efff}";
const REORDERING = `[${RIGHT_TO_LEFT}${CONTROLS}]`;
const REORDERING_WORDS = `${REORDERING}(?:[ \\p{M}\\u200c\\u200d]*${REORDERING})*\\p{M}*`;
// Curly quotes stay outside the isolated text, where they would swap sides.
const QUOTED = String.raw`(?<=“)[^“”]+(?=”)|"(?:[^"\\\n]|\\.)*"|(?<!\p{L})'[^'\n]*'`;

const reorderingPattern = new RegExp(REORDERING, "u");
const canReorder = (text) => reorderingPattern.test(text);
const escapeRegExp = (text) => text.replace(/[\\^$.*+?()[\]{}|/]/g, "\\$&");

/** One label, name or group, as a child of an element. */
export const userText = (text) => (canReorder(text) ? h("bdi", text) : text);

/** Several of them, in this order from left to right. */
export const userTexts = (texts, separator = " · ") => joined(texts.map(userText), separator);

/** One of them as a string, for places that take no element, such as an option or an attribute. */
export function userString(text) {
  if (!canReorder(text)) return text;
  // The text's own controls and paragraph breaks could end the isolation early.
  return `\u2068${text.replace(new RegExp(`[${CONTROLS}\\p{Cc}\\u2029]`, "gu"), "")}\u2069`;
}

/**
 * A finished sentence or piece of code that may hold users' text, such as a message of the
 * server's. It isolates each of `labels`, each quotation, and any other right-to-left words.
 */
export function withUserText(text, labels = []) {
  if (!canReorder(text)) return text;
  const longestFirst = labels.filter(canReorder).sort((a, b) => b.length - a.length);
  const pattern = [...longestFirst.map(escapeRegExp), QUOTED, REORDERING_WORDS].join("|");
  return text.split(new RegExp(`(${pattern})`, "u")).map(userText);
}
