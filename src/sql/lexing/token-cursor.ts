import { codeAt, isLetter } from './characters.js';
import { Lexer, type LexerMode, type Token } from './lexer.js';

const WINDOW_MASK: number = 7;
/** The window holds two tokens behind the current one, and this many ahead. */
const LOOKAHEAD: number = 4;
/** Longer than any name that a server keeps. */
const MAX_EXCERPT_LENGTH: number = 512;
/** Names cut from a text up to this length may keep it alive. */
const MAX_SHARED_TEXT_LENGTH: number = 2048;

const UNICODE_ESCAPE: RegExp = /\\(?:\\|([0-9a-f]{4})|\+((?:0[0-9a-f]|10)[0-9a-f]{4}))/gi;

function decodeUnicodeEscapes(name: string): string {
  return name.replace(UNICODE_ESCAPE, (_match: string, short?: string, long?: string): string => {
    const hex = short ?? long;
    return hex === undefined ? '\\' : String.fromCodePoint(Number.parseInt(hex, 16));
  });
}

/** A sliding window over the tokens of a text, so that memory does not grow with its length. */
export class TokenCursor {
  token: Token = ';';
  readonly mysql: boolean;
  readonly lexer: Lexer;
  private readonly text: string;
  private readonly tokens: Token[] = [';', ';', ';', ';', ';', ';', ';', ';'];
  private readonly starts: number[] = [0, 0, 0, 0, 0, 0, 0, 0];
  private readonly ends: number[] = [0, 0, 0, 0, 0, 0, 0, 0];
  private position: number = 0;

  constructor(text: string, mode: LexerMode) {
    this.text = text;
    this.mysql = mode.mysql;
    this.lexer = new Lexer(text, mode);
    for (let filled = 0; filled <= LOOKAHEAD; filled++) this.shift();
  }

  /** True at a semicolon and at the end of the text. */
  atEnd(): boolean {
    return this.token === ';' || this.token === '<end>';
  }

  /** Never leaves the statement, so that no reader can overlook the next one. */
  advance(count: number = 1): void {
    for (let left = count; left > 0 && !this.atEnd(); left--) this.shift();
  }

  /** Moves on by one token, also past a semicolon. */
  shift(): void {
    const slot = (++this.position + LOOKAHEAD) & WINDOW_MASK;
    this.tokens[slot] = this.lexer.next();
    this.starts[slot] = this.lexer.start;
    this.ends[slot] = this.lexer.end;
    this.token = this.peek(0);
  }

  peek(offset: number): Token {
    return this.tokens[(this.position + offset) & WINDOW_MASK] as Token;
  }

  start(offset: number = 0): number {
    return this.starts[(this.position + offset) & WINDOW_MASK] as number;
  }

  end(offset: number = 0): number {
    return this.ends[(this.position + offset) & WINDOW_MASK] as number;
  }

  is(token: Token): boolean {
    return this.token === token;
  }

  /** Steps over the token, or the pair, if it is next. */
  accept(token: Token, second?: Token): boolean {
    if (this.token !== token || (second !== undefined && this.peek(1) !== second)) return false;
    this.advance(second === undefined ? 1 : 2);
    return true;
  }

  /** Stops at the token or at the end of the statement, and says whether it was found. */
  seek(token: Token): boolean {
    while (this.token !== token && !this.atEnd()) this.shift();
    return this.token === token;
  }

  /** Steps over a bracket and all that it holds, if one is next. */
  skipBrackets(): void {
    if (!this.accept('(')) return;
    for (let depth = 1; depth > 0 && !this.atEnd(); this.shift()) {
      if (this.token === '(') depth++;
      else if (this.token === ')') depth--;
    }
  }

  /** A name, quoted or not, or a keyword that could serve as one. */
  isWord(offset: number = 0): boolean {
    const token = this.peek(offset);
    return token === '<name>' || token === '<quoted>' || isLetter(codeAt(token, 0));
  }

  /** A bounded piece of the text that does not keep a long text alive, as a plain slice would. */
  excerpt(start: number, end: number): string {
    const slice = this.text.slice(start, Math.min(end, start + MAX_EXCERPT_LENGTH));
    return this.text.length <= MAX_SHARED_TEXT_LENGTH ? slice : ` ${slice}`.slice(1);
  }

  /** The token in lower case and without its quotes. */
  word(offset: number = 0): string {
    const token = this.peek(offset);
    if (token[0] !== '<') return token;
    const raw = this.excerpt(this.start(offset), this.end(offset));
    if (token !== '<quoted>' && token !== '<string>') return raw.toLowerCase();
    const quote = raw.charAt(raw.length - 1);
    const opener = raw.indexOf(quote);
    const content = raw.slice(opener + 1, -1).replaceAll(quote + quote, quote);
    return (token === '<quoted>' && opener > 0 ? decodeUnicodeEscapes(content) : content).toLowerCase();
  }

  /** Steps over one word; empty at the end of the statement. */
  takeWord(): string {
    const word = this.atEnd() ? '' : this.word();
    this.advance();
    return word;
  }

  /** Steps over a dotted name and returns its last `maxParts` parts. */
  takeName(maxParts: 2 | 3 = 2): string {
    let last = this.takeWord();
    let name = last;
    for (let parts = 1; this.token === '.' && this.isWord(1); parts++) {
      this.shift();
      const part = this.takeWord();
      name = `${parts < maxParts ? name : last}.${part}`;
      last = part;
    }
    return name;
  }
}
