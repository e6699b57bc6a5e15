const COLOURS = { bold: 1, red: 31, green: 32, yellow: 33 } as const;
const HOME_AND_CLEAR = '\x1b[H\x1b[J';

export type Colour = keyof typeof COLOURS;

export interface Cell {
  readonly text: string;
  readonly colour?: Colour;
}

export function print(text: string): void {
  process.stdout.write(`${text}\n`);
}

/** `oneLine` is for a stream of values. */
export function printJson(value: unknown, oneLine = false): void {
  const mask = (_: string, each: unknown): unknown => (typeof each === 'string' ? withoutLogins(each) : each);
  print(JSON.stringify(value, mask, oneLine ? undefined : 2));
}

export function warn(message: string): void {
  process.stderr.write(`${message.split('\n').map(plain).join('\n')}\n`);
}

/** Replaces the screen of a terminal; elsewhere it follows what was printed before. */
export function redraw(text: string): void {
  print(isTerminal() ? `${HOME_AND_CLEAR}${text}` : `${text}\n`);
}

export function paint(colour: Colour | undefined, text: string): string {
  return colour && isTerminal() && !process.env.NO_COLOR ? `\x1b[${COLOURS[colour]}m${text}\x1b[0m` : text;
}

/** For text from a server or a file: one line, which cannot steer the terminal. */
export function plain(text: string): string {
  return withoutLogins(text).replace(/\p{Cc}+/gu, ' ');
}

export function formatTable(headings: readonly string[], rows: readonly (readonly Cell[])[]): string {
  const all = [headings.map((text): Cell => ({ text, colour: 'bold' })), ...rows];
  const widths = headings.map((_, column) => Math.max(...all.map((row) => plain(row[column]?.text ?? '').length)));
  const format = ({ text, colour }: Cell, column: number): string =>
    paint(colour, plain(text)) + ' '.repeat((widths[column] as number) - plain(text).length);
  return all.map((row) => row.map(format).join('  ').trimEnd()).join('\n');
}

function isTerminal(): boolean {
  return process.stdout.isTTY === true && process.env.TERM !== 'dumb';
}

/** A URL may have been given where a file, a host or a name belongs. */
function withoutLogins(text: string): string {
  return text.replace(/:\/\/.*@/g, '://***@').replace(/\b(password=)[^\s&]+/gi, '$1***');
}
