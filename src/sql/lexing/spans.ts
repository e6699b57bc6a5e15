// Where comments, quoted texts and numbers end. Each function returns the offset after the span.
import {
  BACKSLASH,
  CARRIAGE_RETURN,
  codeAt,
  DASH,
  DOLLAR,
  DOT,
  isDigit,
  isLetter,
  LINE_FEED,
  QUOTE,
  SLASH,
  SPACE,
  STAR,
} from './characters.js';

export const UNTERMINATED: number = -1;

/** PostgreSQL also ends a line at a carriage return; MySQL does not. */
export function lineEnd(text: string, from: number, atCarriageReturn: boolean): number {
  for (let at = from; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === LINE_FEED || (code === CARRIAGE_RETURN && atCarriageReturn)) return at;
  }
  return text.length;
}

/** `from` is inside the comment. Openers deeper than `maxDepth` are plain text. */
export function blockCommentEnd(text: string, from: number, maxDepth: number): number {
  let depth = 1;
  for (let at = from; at < text.length - 1; at++) {
    const code = text.charCodeAt(at);
    if (code === STAR && text.charCodeAt(at + 1) === SLASH) {
      if (--depth === 0) return at + 2;
      at++;
    } else if (code === SLASH && depth < maxDepth && text.charCodeAt(at + 1) === STAR) {
      depth++;
      at++;
    }
  }
  return UNTERMINATED;
}

/** `open` is the offset of the opening quote. */
export function quotedEnd(text: string, open: number, backslashEscapes: boolean): number {
  const quote = text.charCodeAt(open);
  for (let at = open + 1; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === quote) {
      if (codeAt(text, at + 1) !== quote) return at + 1;
      at++;
    } else if (code === BACKSLASH && backslashEscapes) at++;
  }
  return UNTERMINATED;
}

/** PostgreSQL's `E'…'`. A string on a later line continues it, and inherits its escapes. */
export function escapeStringEnd(text: string, open: number): number {
  let end = quotedEnd(text, open, true);
  let onLaterLine = false;
  for (let at = end; end !== UNTERMINATED && at < text.length; ) {
    const code = text.charCodeAt(at);
    if (code <= SPACE) {
      onLaterLine ||= code === LINE_FEED || code === CARRIAGE_RETURN;
      at++;
    } else if (code === DASH && codeAt(text, at + 1) === DASH) at = lineEnd(text, at, true);
    else if (code === QUOTE && onLaterLine) {
      end = quotedEnd(text, at, true);
      at = end;
      onLaterLine = false;
    } else break;
  }
  return end;
}

/** PostgreSQL's `$tag$…$tag$`; undefined if the dollar sign at `open` starts no tag. */
export function dollarQuotedEnd(text: string, open: number): number | undefined {
  let at = open + 1;
  while (isLetter(codeAt(text, at)) || (at > open + 1 && isDigit(codeAt(text, at)))) at++;
  if (codeAt(text, at) !== DOLLAR) return undefined;
  const tag = text.slice(open, at + 1);
  const close = text.indexOf(tag, at + 1);
  return close < 0 ? UNTERMINATED : close + tag.length;
}

export function digitsEnd(text: string, from: number): number {
  let at = from;
  while (isDigit(codeAt(text, at))) at++;
  return at;
}

/** Digits, a fraction and an exponent. Letters glued to it are the next token. */
export function numberEnd(text: string, from: number): number {
  let at = digitsEnd(text, from);
  if (codeAt(text, at) === DOT) at = digitsEnd(text, at + 1);
  if (at === text.length || (text[at] !== 'e' && text[at] !== 'E')) return at;
  const exponent = text[at + 1] === '+' || text[at + 1] === '-' ? at + 2 : at + 1;
  return isDigit(codeAt(text, exponent)) ? digitsEnd(text, exponent) : at;
}
