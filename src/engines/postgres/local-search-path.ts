import type { Prelude } from './prelude.js';
import type { Wire } from './wire.js';

const COMMENTS = String.raw`^(?:\s|--[^\n]*\n|/\*(?:[^*]|\*(?!/))*\*/)*`;
const OPENS_BLOCK = new RegExp(
  `${COMMENTS}(?:begin|start|(?:commit|rollback|end|abort)[\\w\\s]*?and\\s+chain)\\b`,
  'i',
);
/** These look up no names, and most of them refuse to share a transaction. */
const NEEDS_NO_PATH = new RegExp(
  `${COMMENTS}(?:discard|checkpoint|alter\\s+system|(?:create|drop)\\s+(?:database|tablespace))\\b[^;]*;?\\s*$`,
  'i',
);

/**
 * Behind a pooler that does not pass `search_path` on, sets it for each transaction, in the flight of its first
 * statement. A plain SET would stay on one backend, for the pooler's other clients. It hooks the wire, so that cursors
 * and the driver's own calls get it too.
 */
export function keepSearchPath(wire: Wire, prelude: Prelude, searchPath: string): void {
  const inBlock = { sql: `SET LOCAL search_path TO ${toList(searchPath)}`, values: undefined };
  const outside = { sql: "SELECT pg_catalog.set_config('search_path', $1, true)", values: [searchPath] };
  let state: 'idle' | 'begun' | 'set' = 'idle';
  let writing = false;
  /** By how much the positions in the running query's errors are off. */
  let shift = 0;

  const needsPath = (text: string): boolean => {
    if (writing) return false;
    if (OPENS_BLOCK.test(text) && !/;\s*\S/.test(text)) {
      state = 'begun';
      return false;
    }
    return state !== 'set' && !NEEDS_NO_PATH.test(text);
  };
  const before = (text: string): void => {
    if (!needsPath(text)) return;
    writing = true;
    // A SELECT would fix the isolation level, and SET LOCAL draws a warning outside a block.
    prelude.write(state === 'begun' ? inBlock : outside);
    writing = false;
    state = 'set';
  };

  const { query, parse, bind } = wire;
  let parsed = false;
  wire.query = (text): void => {
    // Behind a prelude it comes back as a Parse.
    if (prelude.waiting || !needsPath(text)) {
      query.call(wire, text);
      return;
    }
    state = 'set';
    shift = inBlock.sql.length + 1;
    query.call(wire, `${inBlock.sql};${text}`);
    prelude.dropNextAnswer();
  };
  wire.parse = (statement): void => {
    before(statement.text);
    parsed = true;
    parse.call(wire, statement);
  };
  wire.bind = (portal): void => {
    if (!parsed) before(wire.parsedStatements[portal.statement ?? ''] ?? '');
    parsed = false;
    bind.call(wire, portal);
  };
  wire.prependListener('readyForQuery', ({ status }: { status: string }) => {
    if (status === 'I') state = 'idle';
    shift = 0;
  });
  wire.prependListener('errorMessage', (error: { position?: string }) => {
    if (error.position) error.position = String(Number(error.position) - shift);
  });
}

/** SET takes a list of names, where the setting itself also takes a bare `$user`. */
function toList(searchPath: string): string {
  const names = searchPath.match(/"(?:[^"]|"")+"|[^\s,]+/g) ?? [];
  return names.map((name) => (/^"(?:[^"]|"")+"$/.test(name) ? name : quote(name.toLowerCase()))).join(', ') || "''";
}

function quote(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}
