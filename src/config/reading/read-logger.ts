import type { Logger } from '../../base/logger.js';
import type { LogLevel } from '../options/options.js';
import type { OptionPath } from '../validation/problems.js';
import { choice, isRecord, type Reader } from '../validation/readers.js';

const TYPEORM_LOGGERS: readonly unknown[] = ['advanced-console', 'simple-console', 'formatted-console', 'file'];

const readLevel: Reader<LogLevel> = choice(['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent']);

export function readLogger(value: unknown, place: OptionPath): Logger | LogLevel | undefined {
  if (value === false || TYPEORM_LOGGERS.includes(value)) return undefined;
  if (typeof value === 'string') return readLevel(value, place);
  const isLogger =
    isRecord(value) && ['debug', 'info', 'warn', 'error'].every((level) => typeof value[level] === 'function');
  if (!isLogger && (typeof value === 'function' || (isRecord(value) && typeof value.logQuery === 'function')))
    return place.warn("Is an ORM's logger, and is not used. Give a pino logger or the name of a level.");
  return isLogger ? (value as unknown as Logger) : place.report('Must be a pino logger or the name of a level.');
}
