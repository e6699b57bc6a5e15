import type { Logger } from '../../base/logger.js';
import type { LogLevel } from '../options/options.js';
import type { OptionPath } from '../validation/problems.js';
import { choice, isRecord, type Reader } from '../validation/readers.js';

function ignore(): void {}

const SILENT: Logger = Object.freeze({
  debug: ignore,
  info: ignore,
  warn: ignore,
  error: ignore,
  isLevelEnabled: (): boolean => false,
});

const readLevel: Reader<LogLevel> = choice(['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent']);

export function readLogger(value: unknown, place: OptionPath): Logger | LogLevel | undefined {
  if (value === false) return undefined;
  if (typeof value === 'string') return readLevel(value, place);
  const isLogger =
    isRecord(value) && ['debug', 'info', 'warn', 'error'].every((level) => typeof value[level] === 'function');
  return isLogger ? (value as unknown as Logger) : place.report('Must be a pino logger or the name of a level.');
}

export function resolveLogger(given: Logger | LogLevel): Logger {
  if (typeof given !== 'string') return given;
  if (given === 'silent') return SILENT;
  // Loaded here, so that those who do not log do not pay for it at start-up.
  const pino: typeof import('pino') = require('pino');
  return pino({ name: 'replicated-db', level: given });
}
