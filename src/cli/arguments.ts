import { parseArgs } from 'node:util';
import { didYouMean } from '../config/validation/did-you-mean.js';
import { own } from '../config/validation/fields.js';
import { UsageError } from './usage-error.js';

const COMMANDS = ['status', 'doctor', 'explain', 'help', 'version'] as const;

type CommandName = (typeof COMMANDS)[number];

interface Option {
  readonly type: 'string' | 'boolean';
  readonly short?: string;
  readonly onlyFor?: CommandName;
}

const OPTIONS: Readonly<Record<string, Option>> = {
  'env-file': { type: 'string', short: 'e' },
  config: { type: 'string', short: 'c' },
  prefix: { type: 'string' },
  json: { type: 'boolean' },
  watch: { type: 'boolean', short: 'w', onlyFor: 'status' },
  instances: { type: 'string', onlyFor: 'doctor' },
  dialect: { type: 'string', onlyFor: 'explain' },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'v' },
};

const SEE_HELP = ' See replicated-db --help.';

export interface Invocation {
  readonly command: CommandName;
  readonly sql: string;
  /** A later file wins over an earlier one. */
  readonly envFiles: readonly string[];
  readonly config: string | undefined;
  readonly prefix: string | undefined;
  readonly json: boolean;
  readonly watch: boolean;
  readonly instances: number;
  readonly dialect: string | undefined;
}

/** Not strict `parseArgs`, whose errors would echo a password that was given by mistake. */
export function readArguments(args: readonly string[]): Invocation {
  const { tokens } = parseArgs({ args: [...args], options: OPTIONS, strict: false, tokens: true });
  const words: string[] = [];
  const given = new Map<string, string[]>();
  for (const token of tokens) {
    const text = args[token.index] as string;
    // SQL that starts with a comment looks like an option.
    if (token.kind === 'positional' || /^--[^=]*\s/.test(text)) words.push(text);
    else if (token.kind === 'option') given.set(token.name, [...(given.get(token.name) ?? []), readValue(token)]);
  }
  const last = (name: string): string | undefined => given.get(name)?.at(-1);
  const command = given.has('help') ? 'help' : given.has('version') ? 'version' : readCommand(words[0]);
  if (command !== 'help' && command !== 'version') checkFit(command, words.slice(1), [...given.keys()]);
  const instances = last('instances') ?? '1';
  if (!/^[1-9]\d{0,5}$/.test(instances)) throw new UsageError('--instances must be a whole number from 1 to 999999.');
  return {
    command,
    sql: words[1] ?? '',
    envFiles: given.get('env-file') ?? [],
    config: last('config'),
    prefix: last('prefix'),
    json: given.has('json'),
    watch: given.has('watch'),
    instances: Number(instances),
    dialect: last('dialect'),
  };
}

function readValue({ name, rawName, value }: { name: string; rawName: string; value: string | undefined }): string {
  const option = own(OPTIONS, name);
  if (!option) {
    const names = Object.keys(OPTIONS).map((each) => `--${each}`);
    throw new UsageError(`Unknown option${shown(rawName)}.${didYouMean(name, names) || SEE_HELP}`);
  }
  if (option.type === 'boolean' && value !== undefined) throw new UsageError(`${rawName} takes no value.`);
  if (option.type === 'string' && (!value || value.startsWith('--'))) throw new UsageError(`${rawName} needs a value.`);
  return value ?? '';
}

function readCommand(word: string | undefined): CommandName {
  if (word === undefined) throw new UsageError(`Name a command: status, doctor or explain.${SEE_HELP}`);
  const command = COMMANDS.find((each) => each === word);
  if (!command) throw new UsageError(`Unknown command${shown(word)}.${didYouMean(word, COMMANDS) || SEE_HELP}`);
  return command;
}

function checkFit(command: CommandName, operands: readonly string[], options: readonly string[]): void {
  for (const name of options) {
    const { onlyFor = command } = OPTIONS[name] as Option;
    if (onlyFor !== command) throw new UsageError(`--${name} is an option of ${onlyFor}, not of ${command}.`);
  }
  if (options.includes('config') && options.includes('prefix'))
    throw new UsageError('--prefix selects environment variables, and --config is read instead of them.');
  if (command !== 'explain' && operands.length > 0)
    throw new UsageError(`${command} takes no arguments. Give a URL as DATABASE_URL, and a file with --config.`);
  if (command === 'explain' && (operands.length !== 1 || !operands[0]?.trim()))
    throw new UsageError('explain takes one statement, in quotes: replicated-db explain "SELECT 1"');
}

function shown(word: string): string {
  return /^[a-z_-]{1,24}$/i.test(word) ? ` "${word}"` : '';
}
