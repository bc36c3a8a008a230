// A text feature's strings as lines that people can read and type. A string that a bare line would
// lose, such as the empty one or one with a space at its end, is written in JSON's double quotes.

const QUOTED = /^".*"$/s;

export const lineOfString = (text) =>
  !text || text !== text.trim() || /\p{Cc}/u.test(text) || QUOTED.test(text)
    ? JSON.stringify(text)
    : text;

/** The inverse of `lineOfString`, for a line that has been trimmed. */
export function stringOfLine(line) {
  if (!QUOTED.test(line)) return line;
  try {
    return JSON.parse(line);
  } catch {
    throw new Error(`“${line}” is in quotes, so put a backslash before each " and \\ inside it.`);
  }
}
