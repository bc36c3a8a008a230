// What ε means and what it leaves unprotected, for someone who has not met it.

import { h } from "./dom.js";
import { rounded } from "./format.js";
import { badge, notice } from "./widgets.js";

function privacyBadge(epsilon) {
  if (epsilon <= 1) return badge("Strong privacy", "good");
  if (epsilon <= 3) return badge("Moderate privacy");
  if (epsilon <= 5) return badge("Weak privacy", "warning");
  return badge("Almost no privacy", "error");
}

export function epsilonExplanation(epsilon) {
  const odds = Math.exp(epsilon);
  // Both figures are bounds, so they are rounded up.
  const ratio = odds < 100 ? rounded(Math.ceil(odds * 100) / 100, 4) : rounded(Math.ceil(odds), 9);
  const sure = Math.ceil((1000 * odds) / (1 + odds)) / 10;
  return h(
    "div.epsilon-explanation",
    privacyBadge(epsilon),
    h(
      "p",
      "Each device scrambles its answer before sending it. Someone who is torn 50:50 between two ",
      "answers for a user, and then reads that user's report, can become ",
      h("strong", sure < 100 ? `at most ${sure}% sure` : "all but certain"),
      `: no answer makes a report more than ${ratio} times as likely as another answer does.`,
    ),
    h(
      "p.muted",
      "A lower ε hides more and needs more users. It covers one report, and it does not hide that ",
      "a user took part, or their group.",
    ),
  );
}

/** The warning for a feature without `other`. `subject` names the feature. */
export const missingOtherWarning = (subject, remedy) =>
  notice(
    "warning",
    `${subject} has no catch-all answer. A device with an unlisted answer sends nothing, and no noise hides that silence. ${remedy}`,
  );
