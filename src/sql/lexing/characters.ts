export const LINE_FEED: number = 10;
export const CARRIAGE_RETURN: number = 13;
export const SPACE: number = 32;
export const DOUBLE_QUOTE: number = 34;
export const DOLLAR: number = 36;
export const QUOTE: number = 39;
export const STAR: number = 42;
export const DASH: number = 45;
export const DOT: number = 46;
export const SLASH: number = 47;
export const BACKSLASH: number = 92;
export const BACKTICK: number = 96;

/** The character code, or -1 past either end: reading out of bounds would slow the optimised code down for good. */
export function codeAt(text: string, index: number): number {
  return index >= 0 && index < text.length ? text.charCodeAt(index) : -1;
}

export function isDigit(code: number): boolean {
  return code >= 48 && code <= 57;
}

/** Both servers take every non-ASCII character for a letter. */
export function isLetter(code: number): boolean {
  return (code >= 97 && code <= 122) || (code >= 65 && code <= 90) || code === 95 || code >= 128;
}

export function isWordPart(code: number): boolean {
  return isLetter(code) || isDigit(code) || code === DOLLAR;
}
