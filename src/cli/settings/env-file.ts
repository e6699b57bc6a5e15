import { UsageError } from '../usage-error.js';
import { checkDecoded, lineAt, readText } from './read-text.js';

/** An assignment, whose value may span lines if it is quoted, or else any one line. */
const ENTRY: RegExp =
  /^[^\S\n]*(?:export[^\S\n]+)?(?<name>[\w.-]+)[^\S\n]*=(?:[^\S\n]*(?<quoted>"(?:\\[\s\S]|[^"\\])*"|'[^']*'|`[^`]*`)[^\S\n]*(?:#.*)?|(?<bare>.*))$|^.+$/gm;
const REFERENCE: RegExp = /\$\{([^{}]*)\}/g;
const ABOUT_THE_DATABASE: RegExp = /^[^#]*(?:\b|_)(?:DB|DATABASE)_/;

/**
 * Not `util.parseEnv`: on Node 20 it silently loses the variable after an indented comment or a stray line.
 * Only the lines about the database are held to account, since the file is the whole app's.
 */
export async function readEnvFile(path: string): Promise<Map<string, string>> {
  const { text } = await readText(path);
  const variables = new Map<string, string>();
  for (const match of text.matchAll(ENTRY)) {
    const { name, quoted, bare = '' } = match.groups as Record<string, string | undefined>;
    const written = quoted ? unquote(quoted) : bare.replace(/\s#.*/, '').trim();
    const expands = !quoted?.startsWith("'");
    const lookUp = (other: string): string | undefined => process.env[other] ?? variables.get(other);
    if (ABOUT_THE_DATABASE.test(name ?? match[0])) {
      const where = `${path}, line ${lineAt(text, match.index)}`;
      if (name === undefined) throw new UsageError(`${where} is not of the form NAME=value.`);
      checkDecoded(written, where);
      if (!quoted) checkUnquoted(written, `${where}: ${name}`);
      if (expands && [...written.matchAll(REFERENCE)].some(([, other = '']) => lookUp(other) === undefined))
        throw new UsageError(
          `${where}: ${name} refers to a variable that is not set. Single quotes keep a $ as it is.`,
        );
    }
    const value = expands ? written.replace(REFERENCE, (all, other) => lookUp(other) ?? all) : written;
    if (name !== undefined) variables.set(name, value);
  }
  return variables;
}

function unquote(quoted: string): string {
  const inner = quoted.slice(1, -1);
  return quoted.startsWith('"') ? inner.replace(/\\(["\\n])/g, (_, next) => (next === 'n' ? '\n' : next)) : inner;
}

function checkUnquoted(value: string, where: string): void {
  if (/^[“”‘’„]/.test(value)) throw new UsageError(`${where} starts with a typographic quote. Use " or '.`);
  if (/^["'`]/.test(value)) throw new UsageError(`${where} opens a quote that does not close at the end of its value.`);
  if (value.includes('#'))
    throw new UsageError(`${where} holds a #, which some tools read as a comment. Put the value in quotes.`);
}
