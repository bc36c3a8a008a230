// An answer that follows the reports as they arrive.

import { api } from "../lib/api.js";

// A live refresh waits this many times as long as the last one took, to spare the server.
const PAUSE_FACTOR = 5;

/**
 * `ask(body, reports)` posts `body` to `url` and shows `render(answer)` in `panel`, unless that is
 * on show already. `onNewQuestion` runs when what is on show stops being the answer to `body`.
 * `again()` repeats the last question, and leaves the old answer on show meanwhile.
 * After `forget()`, the next `ask` goes to the server whatever was asked before.
 */
export function liveAnswer(panel, url, { render, onNewQuestion }) {
  let asked = {};
  let pausedUntil = 0;

  const load = (body, waiting) =>
    panel.load(waiting, (signal) => api(url, { body, signal }), render);

  async function ask(body, reports) {
    const question = JSON.stringify(body);
    const same = question === asked.question;
    const start = performance.now();
    if (same && (reports === asked.reports || panel.busy || start < pausedUntil)) return;
    asked = { body, question, reports };
    if (!same) onNewQuestion?.();
    await load(body, same ? null : "Estimating…");
    pausedUntil = performance.now() + PAUSE_FACTOR * (performance.now() - start);
  }
  return { ask, again: () => load(asked.body), forget: () => (asked = {}) };
}
