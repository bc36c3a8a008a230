// Numbers and labels as the pages write them: in English, like the server's sentences.

export const count = (number) => number.toLocaleString("en-US");

export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

export const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

export const rounded = (number, digits = 3) =>
  number.toLocaleString("en-US", { maximumSignificantDigits: digits }).replace("-", "−");

/** A share in percentage points, without a unit. */
export function points(share, decimals = 1) {
  const text = Math.abs(share * 100).toFixed(decimals);
  return share < 0 && Number(text) ? `−${text}` : text;
}

export const percent = (share, decimals = 1) => `${points(share, decimals)}%`;

/** Enough decimals of a percentage to show a share of this size. */
export const decimalsFor = (share) => (share >= 0.05 ? 1 : share >= 0.005 ? 2 : 3);

/** The server writes errors as clauses in lower case, so add the capital and the full stop. */
export function sentence(text) {
  const capital = text.replace(/^[a-z]+(?=[ ,])/, (word) => word[0].toUpperCase() + word.slice(1));
  return /[.!?…)]$/.test(capital) ? capital : `${capital}.`;
}

export const namesOf = (features) => features.map(({ name }) => name);

export const countTypes = (features) =>
  features.reduce((product, feature) => product * feature.labels.length, 1);

export function dayName(day) {
  const options = { timeZone: "UTC", day: "numeric", month: "short", year: "numeric" };
  return new Date(day).toLocaleDateString("en-GB", options);
}
