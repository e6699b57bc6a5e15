import { EventEmitter } from 'node:events';
import { extname, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { withDeadline } from '../../base/deadlines.js';
import { ReplicatedDatabaseError, toError } from '../../base/errors.js';
import { isRecord } from '../../config/validation/readers.js';
import { UsageError } from '../usage-error.js';
import { checkDecoded, readText } from './read-text.js';

const MODULE_EXTENSION: RegExp = /^\.[cm]?[jt]s$/i;
const LOAD_TIMEOUT_MS = 30_000;

/** The options in a JSON file, or those that a module exports or its exported function returns. */
export async function readConfigFile(path: string): Promise<object> {
  const { text, encoding } = await readText(path);
  const isModule = MODULE_EXTENSION.test(extname(path));
  if (isModule && encoding !== 'utf-8')
    throw new UsageError(`Node cannot load ${path}, which is UTF-16. Save it as UTF-8.`);
  const options = isModule ? await loadModule(path) : parseJson(text, path);
  if (typeof options === 'string' || options instanceof URL) return { url: options };
  if (options instanceof EventEmitter) throw new UsageError(`${path} must export the options, not the database.`);
  if (isRecord(options) && Object.keys(options).length > 0) return options;
  throw new UsageError(`${path} gives no options. It must hold an object of them, or export one as its default.`);
}

/** The parser's own message quotes the text around the fault, which may be a password. */
function parseJson(text: string, path: string): unknown {
  if (text.trim() === '') throw new UsageError(`${path} is empty.`);
  for (const [index, line] of text.split('\n').entries()) checkDecoded(line, `${path}, line ${index + 1}`);
  try {
    return JSON.parse(text);
  } catch {
    const hint = /^(export\s+)?\w+=/m.test(text)
      ? 'For a .env file use --env-file.'
      : 'JSON needs straight double quotes, and takes no comments or trailing commas.';
    throw new UsageError(`${path} is not valid JSON at line ${faultyLine(text.split('\n'))}. ${hint}`);
  }
}

/** Node gives no position for some faults, so this looks for the first line that no continuation could mend. */
function faultyLine(lines: readonly string[]): number {
  let [low, high] = [1, lines.length];
  while (low < high) {
    const middle = Math.floor((low + high) / 2);
    if (mayContinue(`${lines.slice(0, middle).join('\n')}\n`)) low = middle + 1;
    else high = middle;
  }
  return low;
}

function mayContinue(start: string): boolean {
  try {
    JSON.parse(start);
    return true;
  } catch (error) {
    return new RegExp(`end of JSON input|at position ${start.length}\\b`).test(toError(error).message);
  }
}

async function loadModule(path: string): Promise<unknown> {
  const load = async (): Promise<unknown> => {
    const { default: exported } = await import(pathToFileURL(resolve(path)).href);
    // A module that was compiled to CommonJS has its default one level down.
    const options = exported?.__esModule ? exported.default : exported;
    return typeof options === 'function' ? options() : options;
  };
  const loaded = load().catch((thrown) => {
    throw thrown instanceof ReplicatedDatabaseError ? thrown : loadError(path, toError(thrown));
  });
  return withDeadline(loaded, LOAD_TIMEOUT_MS, () => {
    throw new UsageError(`${path} gave no options within ${LOAD_TIMEOUT_MS / 1000} s.`);
  });
}

/** Only messages about missing files and packages are sure not to quote the module's text. */
function loadError(path: string, { name, code = '', message }: NodeJS.ErrnoException): UsageError {
  const cause = /^ENOENT$|MODULE_NOT_FOUND$|^ERR_UNKNOWN_FILE_EXTENSION$/.test(code)
    ? message.split('\n')[0]
    : `it threw ${name}, whose message may hold a password. To see it, run: node ${path}`;
  return new UsageError(`Cannot load ${path}: ${cause}`);
}
