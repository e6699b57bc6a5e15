import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { describeError } from '../../base/errors.js';
import { UsageError } from '../usage-error.js';

const MAX_FILE_BYTES = 1024 * 1024;
const READ_FAILURES: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a folder',
  EACCES: 'permission is denied',
};

/** A file in UTF-8 or UTF-16, without its byte-order mark and with `\n` for line ends. Other bytes become U+FFFD. */
export async function readText(path: string): Promise<{ text: string; encoding: string }> {
  const bytes = await buffer(createReadStream(path, { end: MAX_FILE_BYTES })).catch((error: NodeJS.ErrnoException) => {
    throw new UsageError(`Cannot read ${path}: ${READ_FAILURES[error.code ?? ''] ?? describeError(error)}.`);
  });
  if (bytes.length > MAX_FILE_BYTES) throw new UsageError(`${path} is larger than 1 MiB, so it is no settings file.`);
  const encoding = encodingOf(bytes);
  const text = new TextDecoder(encoding).decode(bytes);
  if (text.includes('\0')) throw new UsageError(`${path} is not text in UTF-8 or UTF-16. Save it as UTF-8.`);
  // Joined files have a byte-order mark at the start of each part.
  return { text: text.replace(/\r\n?/g, '\n').replace(/^\uFEFF+/gm, ''), encoding };
}

/** A code page cannot be told from the bytes, and a wrong guess would change a password. */
export function checkDecoded(text: string, where: string): void {
  if (text.includes('\uFFFD')) throw new UsageError(`${where} has a character that is not UTF-8. Save it as UTF-8.`);
}

export function lineAt(text: string, offset: number): number {
  return text.slice(0, offset).split('\n').length;
}

/** Settings start with an ASCII character, so UTF-16 shows itself also without a mark. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  return (first === 0xfe && second === 0xff) || first === 0 ? 'utf-16be' : 'utf-8';
}
