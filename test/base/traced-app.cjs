// An app under OpenTelemetry's own instrumentations. It prints the spans of each phase of its work.
const net = require('node:net');
const { setTimeout: sleep } = require('node:timers/promises');
const { trace } = require('@opentelemetry/api');
const { registerInstrumentations } = require('@opentelemetry/instrumentation');
const { MySQL2Instrumentation } = require('@opentelemetry/instrumentation-mysql2');
const { PgInstrumentation } = require('@opentelemetry/instrumentation-pg');
const { NodeTracerProvider } = require('@opentelemetry/sdk-trace-node');

const { built, config, engine, comments, callers } = JSON.parse(process.argv[2]);
const IDLE_PACKETS = 20;

const requests = new Map();
let spans = [];
const processor = { onStart: (span) => spans.push(span), onEnd() {}, forceFlush() {}, shutdown() {} };
new NodeTracerProvider({ spanProcessors: [processor] }).register();
// The first has the tracer copy each query, and the second has it send a statement of its own before each.
const options = { addSqlCommenterCommentToQueries: comments, enableTraceContextPropagation: comments };
registerInstrumentations({
  instrumentations: [new PgInstrumentation(options), new MySQL2Instrumentation({ ...options, maskStatement: false })],
});

const request = (name, body) =>
  trace.getTracer('app').startActiveSpan('request', (span) => {
    requests.set(span.spanContext().spanId, name);
    return body();
  });

/** Whose request each packet to a server was sent in, whether or not it made a span. */
let packets = [];
const { write } = net.Socket.prototype;
net.Socket.prototype.write = function (...args) {
  packets.push(requests.get(trace.getActiveSpan()?.spanContext().spanId) ?? null);
  return write.apply(this, args);
};

async function spansOf(work) {
  spans = [];
  packets = [];
  await work();
  return spans
    .filter(({ name }) => name !== 'request')
    .map(({ name, attributes, parentSpanContext }) => ({
      name,
      sql: attributes['db.query.text'],
      request: requests.get(parentSpanContext?.spanId) ?? null,
    }));
}

async function main() {
  // As in an app that loads its database module for the first request.
  const { db, pool } = await request('first', async () => {
    const db = new (require(built).ReplicatedDatabase)({
      ...config,
      pool: { max: 4 },
      health: { intervalMs: 50, timeoutMs: 20_000 },
    });
    await db.query('SELECT 1');
    const standIn = require(`${built}/dist/adapters/${engine === 'postgres' ? 'pg' : 'mysql2'}`).createPool(db);
    return { db, pool: standIn.promise?.() ?? standIn };
  });
  const report = {};
  report.idle = await spansOf(async () => {
    while (packets.length < IDLE_PACKETS) await sleep(20);
  });
  report.idleRequests = [...new Set(packets)];

  const read = (id) => `SELECT name FROM items WHERE id = ${id}`;
  const update = (id) => `UPDATE items SET name = name WHERE id = ${id}`;
  const setting = (id) => (engine === 'postgres' ? `SET lock_timeout = ${id}000` : `SET lock_wait_timeout = ${id}000`);
  const works = {
    async reads(id) {
      for (let count = 0; count < 8; count++) await db.query(read(id));
    },
    writes: (id) => db.query(update(id)),
    transactions: (id) =>
      db.transaction((tx) => Promise.all([tx.query(read(id)), tx.query(update(id))]), { isolation: 'read committed' }),
    sessions: (id) =>
      db.session(async () => {
        await db.query(setting(id));
        await db.query(update(id));
        await db.query(read(id));
      }),
    async streams(id) {
      for await (const _ of db.stream(read(id)));
    },
    'a stand-in': (id) => Promise.all([pool.query(read(id)), pool.query(update(id))]),
  };
  report.works = {};
  for (const [name, work] of Object.entries(works)) {
    const all = () =>
      Promise.all(Array.from({ length: callers }, (_, index) => request(index + 1, () => work(index + 1))));
    report.works[name] = await spansOf(all);
  }
  const asArrays = { text: 'SELECT 7', rowMode: 'array', sql: 'SELECT 7', rowsAsArray: true };
  const answer = await request('last', () => pool.query(asArrays));
  report.arrays = answer.rows ?? answer[0];
  const undone = request('last', () =>
    db.transaction(async (tx) => {
      await tx.query(`UPDATE items SET name = 'undone' WHERE id = ${engine === 'postgres' ? '$1' : '?'}`, [1]);
      throw new Error('roll back');
    }),
  );
  report.rolledBack = [
    await undone.catch(({ message }) => message),
    (await db.query("SELECT id FROM items WHERE name = 'undone'", [], { use: 'primary' })).rows,
  ];
  // No public call makes a step fail at will, as a BEGIN or a replayed SET may.
  const core = require(`${built}/dist/database/core-registry.js`).coreOf(db);
  const guarded = { sql: "UPDATE items SET name = 'unguarded' WHERE id = 2", values: undefined };
  const sendGuarded = (resolve) =>
    core.scope.frame.held.connection.sendAfter(['SELECT missing FROM items'], guarded, resolve);
  await request('last', () => db.withConnection(() => new Promise(sendGuarded)));
  report.unguarded = (await db.query("SELECT id FROM items WHERE name = 'unguarded'", [], { use: 'primary' })).rows;
  await db.close();
  console.log(JSON.stringify(report));
}

main();
