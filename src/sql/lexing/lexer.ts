import {
  BACKTICK,
  codeAt,
  DASH,
  DOT,
  DOUBLE_QUOTE,
  isDigit,
  isLetter,
  isWordPart,
  QUOTE,
  SLASH,
  SPACE,
  STAR,
} from './characters.js';
import { hashStep, type Keyword, keywordAt } from './keywords.js';
import {
  blockCommentEnd,
  digitsEnd,
  dollarQuotedEnd,
  escapeStringEnd,
  lineEnd,
  numberEnd,
  quotedEnd,
  UNTERMINATED,
} from './spans.js';

/** A keyword in lower case, a punctuation mark, or a class of tokens in angle brackets. */
export type Token =
  | Keyword
  | '('
  | ')'
  | '['
  | ']'
  | ','
  | ';'
  | '.'
  | '='
  | ':'
  | ':='
  | '::'
  | '<name>'
  | '<quoted>'
  | '<string>'
  | '<number>'
  | '<placeholder>'
  | '<@>'
  | '<@@>'
  | '<operator>'
  | '<end>';

/** The settings and the version of a server, as far as they change where tokens begin and end. */
export interface LexerMode {
  readonly mysql: boolean;
  readonly escapesInSingleQuotes: boolean;
  readonly escapesInDoubleQuotes: boolean;
  /** The executable comments that do not run, each by what follows its opener: `!50700`, `M!`. */
  readonly skippedVersions: readonly string[];
}

/** Each version doubles the readings of a text, so only so many are told apart. */
export const MAX_VERSIONS: number = 3;

/** Yields the tokens of a text one by one, without allocating. */
export class Lexer {
  start: number = 0;
  end: number = 0;
  /** Offset of the first thing that no server would accept: an open quote or comment, a stray backslash. */
  malformedAt: number | undefined = undefined;
  /** The versions of executable comments met so far; one more than `MAX_VERSIONS` at most. */
  versions: string[] | undefined = undefined;
  private last: Token = ';';
  private executableCommentAt: number | undefined = undefined;
  private readonly text: string;
  private readonly mode: LexerMode;

  constructor(text: string, mode: LexerMode) {
    this.text = text;
    this.mode = mode;
  }

  get inExecutableComment(): boolean {
    return this.executableCommentAt !== undefined;
  }

  next(): Token {
    this.last = this.read();
    return this.last;
  }

  private read(): Token {
    const { text } = this;
    let at = this.end;
    while (at < text.length) {
      const code = text.charCodeAt(at);
      if (code <= SPACE) {
        at++;
        continue;
      }
      this.start = at;
      if (isLetter(code)) return this.readWord();
      if (isDigit(code)) return this.readNumber();
      const afterComment = this.skipComment(at, code);
      if (afterComment === at) return this.readSymbol(code);
      at = this.checked(afterComment);
    }
    this.malformedAt ??= this.executableCommentAt;
    this.start = text.length;
    return this.emit('<end>', text.length);
  }

  private emit(token: Token, end: number): Token {
    this.end = end;
    return token;
  }

  private checked(end: number): number {
    if (end !== UNTERMINATED) return end;
    this.malformedAt ??= this.start;
    return this.text.length;
  }

  private readWord(): Token {
    const { text, start } = this;
    let hash = 0;
    let at = start;
    for (; at < text.length; at++) {
      const code = text.charCodeAt(at);
      if (!isWordPart(code)) break;
      hash = hashStep(hash, code);
    }
    if (at === start + 1 && !this.mode.mysql) {
      const letter = text[start];
      if ((letter === 'E' || letter === 'e') && codeAt(text, at) === QUOTE) {
        return this.emit('<string>', this.checked(escapeStringEnd(text, at)));
      }
      if ((letter === 'U' || letter === 'u') && text.startsWith('&"', at)) {
        return this.emit('<quoted>', this.checked(quotedEnd(text, at + 1, false)));
      }
    }
    // In a dotted name even a reserved word is a name.
    const dotted = this.last === '.' || (codeAt(text, at) === DOT && isLetter(codeAt(text, at + 1)));
    return this.emit(dotted ? '<name>' : (keywordAt(text, start, at, hash) ?? '<name>'), at);
  }

  private readNumber(): Token {
    const { text, start } = this;
    const end = numberEnd(text, start);
    // To MySQL `1into` is a name, while `1.0into` and `1e0into` are a number and a keyword.
    const isName =
      this.mode.mysql && (this.last === '.' || (isWordPart(codeAt(text, end)) && end === digitsEnd(text, start)));
    return isName ? this.readWord() : this.emit('<number>', end);
  }

  /** Returns `at` if no comment starts there. */
  private skipComment(at: number, code: number): number {
    const { text } = this;
    const { mysql } = this.mode;
    const following = codeAt(text, at + 1);
    if (code === SLASH && following === STAR) {
      return mysql ? this.skipMysqlComment(at) : blockCommentEnd(text, at + 2, Number.POSITIVE_INFINITY);
    }
    if (code === DASH && following === DASH) {
      const third = codeAt(text, at + 2);
      return !mysql || third <= SPACE || third === 127 ? lineEnd(text, at, !mysql) : at;
    }
    if (code === STAR && following === SLASH && this.executableCommentAt !== undefined) {
      this.executableCommentAt = undefined;
      return at + 2;
    }
    return mysql && text[at] === '#' ? lineEnd(text, at, false) : at;
  }

  /** Of an executable comment that runs, only the opener is skipped. */
  private skipMysqlComment(at: number): number {
    const { text } = this;
    const bang = text[at + 2] === 'M' ? at + 3 : at + 2;
    if (text[bang] !== '!') return blockCommentEnd(text, at + 2, 1);
    const digits = digitsEnd(text, bang + 1) - bang - 1;
    const content = bang + 1 + (digits < 5 ? 0 : Math.min(digits, 6));
    const version = text.slice(at + 2, content);
    if (version !== '!') {
      this.versions ??= [];
      if (this.versions.length <= MAX_VERSIONS && !this.versions.includes(version)) this.versions.push(version);
      if (this.mode.skippedVersions.includes(version))
        return blockCommentEnd(text, content, version[0] === 'M' ? 1 : 2);
    }
    this.executableCommentAt ??= at;
    return content;
  }

  private readSymbol(code: number): Token {
    const { text, start, mode } = this;
    const next = start + 1;
    switch (text[start]) {
      case ',':
        return this.emit(',', next);
      case '(':
        return this.emit('(', next);
      case ')':
        return this.emit(')', next);
      case '=':
        return this.emit('=', next);
      case ';':
        return this.emit(';', next);
      case '[':
        return this.emit('[', next);
      case ']':
        return this.emit(']', next);
      case "'":
        return this.emit('<string>', this.quotedEnd(start));
      // MySQL's "…" is a string or a name by its mode; where a name is due, only a name makes sense.
      case '"':
        return this.emit('<quoted>', this.quotedEnd(start));
      case '.':
        return this.readDot();
      case ':':
        return this.readColon();
      case '$':
        return mode.mysql ? this.readWord() : this.readDollar();
      case '\\':
        if (mode.mysql && text[next] === 'N') return this.emit('<number>', next + 1);
        this.malformedAt ??= start;
        return this.emit('<operator>', next);
    }
    if (!mode.mysql) return this.emit('<operator>', next);
    if (code === BACKTICK) return this.emit('<quoted>', this.quotedEnd(start));
    if (text[start] === '@') return this.readVariable();
    return this.emit(text[start] === '?' ? '<placeholder>' : '<operator>', next);
  }

  private quotedEnd(open: number): number {
    const quote = this.text.charCodeAt(open);
    const { escapesInSingleQuotes, escapesInDoubleQuotes } = this.mode;
    const escapes = quote === QUOTE ? escapesInSingleQuotes : quote === DOUBLE_QUOTE && escapesInDoubleQuotes;
    return this.checked(quotedEnd(this.text, open, escapes));
  }

  private readDot(): Token {
    const { text, start, last } = this;
    const before = codeAt(text, start - 1);
    const qualifies = last !== '<number>' && (isWordPart(before) || before === BACKTICK);
    if (qualifies || !isDigit(codeAt(text, start + 1))) return this.emit('.', start + 1);
    return this.emit('<number>', numberEnd(text, start));
  }

  private readColon(): Token {
    const { text, start } = this;
    if (text[start + 1] === ':') return this.emit('::', start + 2);
    if (text[start + 1] === '=') return this.emit(':=', start + 2);
    // A named placeholder of mysql2, unless the colon ends a label.
    if (this.mode.mysql && isLetter(codeAt(text, start + 1)) && !isWordPart(codeAt(text, start - 1))) {
      this.start++;
      this.readWord();
      this.start = start;
      return '<placeholder>';
    }
    return this.emit(':', start + 1);
  }

  private readDollar(): Token {
    const end = dollarQuotedEnd(this.text, this.start);
    if (end !== undefined) return this.emit('<string>', this.checked(end));
    return this.emit('<placeholder>', digitsEnd(this.text, this.start + 1));
  }

  private readVariable(): Token {
    const { text, start } = this;
    const system = text[start + 1] === '@';
    let at = start + (system ? 2 : 1);
    while (isWordPart(codeAt(text, at)) || codeAt(text, at) === DOT) at++;
    const code = codeAt(text, at);
    const quoted = (code === BACKTICK || code === QUOTE || code === DOUBLE_QUOTE) && !isWordPart(codeAt(text, at - 1));
    return this.emit(system ? '<@@>' : '<@>', quoted ? this.quotedEnd(at) : at);
  }
}
