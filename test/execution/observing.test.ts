import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { inspect } from 'node:util';
import { SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import pino from 'pino';
import { beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import '../../examples/tracing.js';
import { ENGINES, waitFor } from '../../tools/servers/index.js';
import { failureOf, nextId, sqlFor } from '../support/traffic.js';
import { useCluster } from '../support/use-cluster.js';

const exporter = new InMemorySpanExporter();
new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
beforeEach(() => exporter.reset());

async function drain(rows: AsyncIterable<unknown>) {
  const all = [];
  for await (const row of rows) all.push(row);
  return all;
}

describe.each(ENGINES)('%s', (engine) => {
  const fixture = useCluster(engine, { replicas: 1 });
  const { p } = sqlFor(engine);
  const open = async (overrides = {}) => {
    const db = fixture.open({
      name: 'shop',
      consistency: { mode: 'eventual' },
      health: { timeoutMs: 10_000 },
      ...overrides,
    });
    await db.connect();
    return db;
  };

  describe('tracing', () => {
    const attributes = () => exporter.getFinishedSpans().map((span) => span.attributes);

    test("each statement is a span under its own caller's", async () => {
      const db = await open({ pool: { max: 2 } });
      const request = (index: number) =>
        trace.getTracer('app').startActiveSpan('request', async (span) => {
          await db.query('SELECT 0');
          await db.query(`SELECT ${index + 1}`);
          return span.spanContext().spanId;
        });
      const parents = await Promise.all(Array.from({ length: 20 }, (_, index) => request(index)));
      const spans = exporter.getFinishedSpans();
      expect(spans).toHaveLength(40);
      const spanOf = (sql: string) => spans.find((span) => span.attributes['db.query.text'] === sql);
      expect(parents.map((_, index) => spanOf(`SELECT ${index + 1}`)?.parentSpanContext?.spanId)).toEqual(parents);
      expect(spanOf('SELECT 1')).toMatchObject({
        name: 'shop',
        kind: SpanKind.CLIENT,
        status: { code: SpanStatusCode.UNSET },
        attributes: {
          'db.node': 'replica1',
          'db.node.role': 'replica',
          'db.routing.reason': db.explain('SELECT 1').reason,
        },
      });
    });

    test('covers transactions and streams', async () => {
      const db = await open();
      await db.transaction((tx) => tx.query('SELECT 1'));
      await drain(db.stream('SELECT * FROM items'));
      expect(attributes().map((each) => [each['db.query.text'], each['db.node.role']])).toEqual([
        ['SELECT 1', 'primary'],
        ['COMMIT', 'primary'],
        ['SELECT * FROM items', 'replica'],
      ]);
    });

    test('marks a failed query and a failed stream', async () => {
      const db = await open();
      const { code } = await failureOf(db.query('SELECT * FROM nowhere'));
      await failureOf(drain(db.stream('SELECT * FROM nowhere')));
      const failed = {
        status: { code: SpanStatusCode.ERROR },
        attributes: { 'error.type': code, 'db.node': 'replica1' },
      };
      expect(exporter.getFinishedSpans()).toMatchObject([failed, failed]);
    });

    test('the channel carries neither values nor rows', async () => {
      const db = await open();
      const messages: unknown[] = [];
      const listener = (message: unknown) => messages.push(message);
      subscribe('tracing:replicated-db:query:asyncEnd', listener);
      onTestFinished(() => void unsubscribe('tracing:replicated-db:query:asyncEnd', listener));
      await db.query(`SELECT name FROM items WHERE name = ${p(1)}`, ['item 7']);
      expect(messages).toMatchObject([{ database: 'shop', dialect: engine, node: 'replica1' }]);
      expect(inspect(messages, { depth: null, showHidden: true })).not.toContain('item 7');
    });
  });

  test('debug logs say which node took a statement and why, without values or passwords', async () => {
    const lines: string[] = [];
    const db = await open({ logger: pino({ level: 'debug' }, { write: (line) => lines.push(line) }) });
    const insert = `INSERT INTO notes VALUES (${nextId()}, ${p(1)})`;
    await db.query(insert, ['private']);
    const { code } = await failureOf(db.query(insert, ['private']));
    await db.query("SELECT * FROM items WHERE name = 'private'");
    await failureOf(db.query("SELECT 'private' 'private' FROM FROM 'private'"));
    db.addReplica({ ...fixture.cluster.replicas[0].node, name: 'locked', password: 'bad-s3cret' });
    await waitFor(() => lines.some((line) => line.includes('node:down')));
    expect(lines.map((line) => JSON.parse(line)).slice(0, 3)).toMatchObject([
      { msg: 'a statement ran', node: 'primary', reason: db.explain(insert).reason, durationMs: expect.any(Number) },
      { msg: 'a statement failed', node: 'primary', code },
      { msg: 'a statement ran', node: 'replica1', reason: db.explain('SELECT 1').reason, tables: ['items'] },
    ]);
    expect(lines.join('')).not.toMatch(/private|s3cret/);
  });

  describe('sqlComments', () => {
    const ownText =
      engine === 'postgres'
        ? 'current_query()'
        : '(SELECT info FROM information_schema.processlist WHERE id = CONNECTION_ID())';
    const select = `SELECT ${ownText} AS seen, ${p(1)} AS given`;
    const tagOf = (seen: unknown) =>
      /\n\/\*node='([\w.%-]+)',role='(\w+)'\*\/$/.exec(String(seen))?.slice(1).map(decodeURIComponent);

    test.each(['*/; DROP TABLE notes; /*', "o'; -- ? $1 :name \\", '/*! 1 */ /* é😀'])(
      'the name %j stays inside',
      async (name) => {
        const { primary, replicas } = fixture.cluster;
        const driverOptions = engine === 'mysql' ? { multipleStatements: true, namedPlaceholders: true } : {};
        const db = await open({
          sqlComments: true,
          driverOptions,
          replication: { write: { ...primary.node, name }, read: replicas[0].node },
        });
        for (const ending of ['', ';', ' -- a note', ' ;\n']) {
          const { rows, results } = await db.query(select + ending, ['x'], { use: 'primary' });
          expect({ tag: tagOf(rows[0].seen), given: rows[0].given, results }).toEqual({
            tag: [name, 'primary'],
            given: 'x',
          });
        }
      },
    );

    test('tags repeated reads, transactions and streams, and only when asked', async () => {
      const db = await open({ sqlComments: true });
      const plain = `SELECT ${engine === 'postgres' ? ownText : 'info'} AS seen ${engine === 'postgres' ? '' : "FROM information_schema.processlist WHERE info LIKE '%AS seen%'"}`;
      // A view of a server's own activity goes to the primary unless a replica is asked for.
      const onReplica = { use: 'replica' };
      for (let turn = 0; turn < 5; turn++)
        expect(tagOf((await db.query(plain, [], onReplica)).rows[0].seen)).toEqual(['replica1', 'replica']);
      expect(tagOf((await db.transaction((tx) => tx.query(plain))).rows[0].seen)).toEqual(['primary', 'primary']);
      expect(await drain(db.stream(plain, [], onReplica))).toEqual([
        { seen: `${plain.trimEnd()}\n/*node='replica1',role='replica'*/` },
      ]);
      expect((await (await open()).query(plain)).rows[0].seen).not.toContain('/*');
    });
  });

  test('readiness follows the nodes that reads and writes need', async () => {
    const { primary, replicas } = fixture.cluster;
    const db = fixture.open({ health: { blacklistMs: 100 } });
    const strict = fixture.open({ pools: { read: { fallback: false } } });
    const becomes = (reads: boolean, writes: boolean) =>
      waitFor(async () => (await db.isReady()) === reads && (await db.isReady({ writes: true })) === writes, {
        timeoutMs: 20_000,
      });
    await becomes(true, true);
    primary.hop.cut();
    await becomes(true, false);
    replicas[0].hop.cut();
    await becomes(false, false);
    primary.hop.heal();
    await becomes(true, true);
    expect(await strict.isReady()).toBe(false);
    expect(db.status().nodes.map(({ queries }) => queries)).toEqual([0, 0]);
    await db.close();
    expect(await db.isReady()).toBe(false);
  });
});
