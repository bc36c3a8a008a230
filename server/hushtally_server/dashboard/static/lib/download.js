import { h } from "./dom.js";

export function download(name, blob) {
  const href = URL.createObjectURL(blob);
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Without the byte-order mark, Excel reads the file in the local code page. */
export function downloadCsv(name, rows) {
  const lines = rows.map((row) => `${row.map(csvField).join(",")}\r\n`);
  download(name, new Blob(["\ufeff", lines.join("")], { type: "text/csv" }));
}

function csvField(value) {
  if (typeof value !== "string") return value ?? "";
  // A spreadsheet runs text that starts like a formula, even in quotes, unless an apostrophe leads.
  // As in csv_text.py, text that starts with an apostrophe gets one too, so a reader can undo this.
  const text = /^(\s*[=+\-@＝＋－＠]|['\t\r\n])/.test(value) ? `'${value}` : value;
  return `"${text.replaceAll('"', '""')}"`;
}
