import { DataSource, EntitySchema, Table } from 'typeorm';

export async function openTypeOrm({ engine, driver, login: { user, ...login } }) {
  const columns = {
    id: { type: 'int', primary: true, generated: true },
    label: { type: 'text' },
    at: { type: engine === 'postgres' ? 'timestamptz' : 'datetime', precision: 3 },
    big: { type: 'bigint' },
    price: { type: 'decimal', precision: 30, scale: 4 },
    doc: { type: 'json' },
  };
  const Thing = new EntitySchema({ name: 'typeorm_things', columns });
  const Place = new EntitySchema({ name: 'place', columns: { node: { type: 'text', primary: true } } });
  class Things1700000000000 {
    up(runner) {
      const definitions = Object.entries(columns).map(([name, { primary, generated, ...column }]) => ({
        ...column,
        name,
        ...(primary ? { isPrimary: true, isGenerated: true, generationStrategy: 'increment' } : {}),
      }));
      return runner.createTable(new Table({ name: 'typeorm_things', columns: definitions }));
    }
  }
  const source = await new DataSource({
    type: engine === 'postgres' ? 'postgres' : 'mariadb',
    driver: driver(),
    ...login,
    username: user,
    entities: [Thing, Place],
    migrations: [Things1700000000000],
  }).initialize();
  const on = (manager) => ({
    insert: ({ big, ...thing }) => manager.insert(Thing, { ...thing, big: String(big) }),
    find: (label) => manager.findOneBy(Thing, { label }),
    node: async () => (await manager.find(Place))[0].node,
    rows: (text) => manager.query(text),
    nested: (body) => manager.transaction((inner) => body(on(inner))),
  });
  return {
    ...on(source.manager),
    migrate: () => source.runMigrations(),
    serializable: (body) => source.transaction('SERIALIZABLE', (manager) => body(on(manager))),
    async *stream() {
      const runner = source.createQueryRunner();
      try {
        yield* await source.createQueryBuilder(runner).select('id').from('items', 'item').orderBy('id').stream();
      } finally {
        await runner.release();
      }
    },
    close: () => source.destroy(),
  };
}
