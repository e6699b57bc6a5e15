import { describe, expect, it } from 'vitest';
import { WRITES } from '../../src/engines/catalog/catalog.js';
import { CatalogReader } from '../../src/engines/catalog/catalog-reader.js';
import { MYSQL_CATALOG } from '../../src/engines/mysql/catalog-source.js';

const routine = (name, body) => ({ schema: 'app', name, kind: 'FUNCTION', access: 'NO SQL', body, bucket: '0' });

/** A server whose queries are the names of the sections. */
function setUp(rows, { versionsRunAhead = false, size = 1 } = {}) {
  const versions = { builtins: '1', relations: '1', routines: new Map([[0, '1']]), tables: '1', size };
  const queries = { builtins: 'builtins', relations: 'relations', tables: 'tables' };
  const source = {
    ...MYSQL_CATALOG,
    versionsRunAhead,
    queries,
    routinesQuery: () => 'routines',
    askVersions: async () => versions,
  };
  const reader = new CatalogReader('mysql', source, []);
  const seen = { catalog: undefined };
  const read = async (failing?) => {
    const steps = [];
    const ask = async (section) => {
      if (section === failing) throw new Error('cancelled');
      steps.push(section);
      return rows[section] ?? [];
    };
    await reader.read({ ask }, new AbortController().signal, {
      publish: (catalog) => Object.assign(seen, { catalog }),
      relationsRead: () => steps.push('(relations known)'),
      routinesRead: () => steps.push('(routines known)'),
    });
    return steps.join(' ');
  };
  return { versions, seen, read };
}

describe('the catalog reader', () => {
  it('reads only what has changed, and keeps the same catalog when nothing has', async () => {
    const { versions, seen, read } = setUp({});
    expect(await read()).toBe('builtins relations routines tables');
    const { catalog } = seen;
    expect(await read()).toBe('');
    expect(seen.catalog).toBe(catalog);
    versions.tables = '2';
    expect(await read()).toBe('tables');
  });

  it('reads once more where a version may have been seen before its DDL ended', async () => {
    const { read } = setUp({}, { versionsRunAhead: true });
    await read();
    expect([await read(), await read()]).toEqual(['relations routines', '']);
  });

  it('keeps the last good catalog through a failure, and loses no section that it had read', async () => {
    const rows = { routines: [routine('f', 'DELETE FROM a')], relations: [] };
    const { versions, seen, read } = setUp(rows);
    await read();
    rows.relations = [{ schema: 'app', name: 'v', body: 'select f()' }];
    Object.assign(versions, { relations: '2', routines: new Map([[0, '2']]) });
    await expect(read('routines')).rejects.toThrow('cancelled');
    expect(seen.catalog.functions.get('f') & WRITES).toBe(WRITES);
    expect(await read()).toBe('routines');
    expect(seen.catalog.relations.get('app.v') & WRITES).toBe(WRITES);
  });

  it('keeps the routines of buckets that have not changed, and drops those of an emptied one', async () => {
    const rows = { routines: [routine('f', 'RETURN g()')] };
    const { versions, seen, read } = setUp(rows);
    await read();
    rows.routines = [{ ...routine('g', 'DELETE FROM a'), bucket: '1' }];
    versions.routines.set(1, '1');
    await read();
    expect(seen.catalog.functions.get('f') & WRITES).toBe(WRITES);
    versions.routines.delete(1);
    expect(await read()).toBe('');
    expect([seen.catalog.functions.get('f') & WRITES, seen.catalog.functions.has('g')]).toEqual([0, false]);
  });

  it('follows a ring of 20,000 functions in steps, between which the event loop turns', async () => {
    const size = 20_000;
    const routines = Array.from({ length: size }, (_, index) =>
      routine(`f${index}`, `RETURN f${(index + 1) % size}()`),
    );
    routines.push(routine(`f${size - 1}`, 'DELETE FROM a'), routine('apart', 'RETURN abs(1)'));
    const { seen, read } = setUp({ routines }, { size });
    let turns = 0;
    const timer = setInterval(() => turns++, 1);
    expect(await read()).toBe('builtins relations (relations known) routines (routines known) tables');
    clearInterval(timer);
    expect(['f0', 'apart'].map((name) => seen.catalog.functions.get(name) & WRITES)).toEqual([WRITES, 0]);
    expect(turns).toBeGreaterThan(3);
  });
});
