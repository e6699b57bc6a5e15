import { ReplicatedDatabase } from '../../src/index.js';

// An app server that a test drives by messages.
const db = new ReplicatedDatabase(JSON.parse(process.argv[2] as string));

const calls = {
  connect: () => db.connect(),
  /** Starts statements that the test ends by killing this process. */
  hold(sql: string, count: number) {
    for (let index = 0; index < count; index++) void db.query(sql, [], { use: 'replica' });
  },
  async query(sql: string, id?: string) {
    const { rows, node } = await db.session(() => db.query(sql), { id });
    return { rows, node };
  },
};

export type Calls = typeof calls;

process.on('message', async ([name, ...args]: [keyof Calls, ...unknown[]]) => {
  process.send?.([await Reflect.apply(calls[name], undefined, args)]);
});
process.on('disconnect', () => process.exit());
