import { expect, test } from 'vitest';
import { type DnsDiscoveryOptions, dnsDiscovery } from '../../src/cluster/discovery/dns-discovery.js';
import { resolveSettings } from '../../src/config/resolving/resolve-settings.js';

test('A records are looked up at each call, and their order does not matter', async () => {
  const resolver = {
    zone: { 'db.test': ['10.0.0.2', '10.0.0.1'] } as Record<string, string[]>,
    async resolve4(name: string) {
      return this.zone[name] ?? [];
    },
  };
  const discover = dnsDiscovery({ name: 'db.test', resolver });
  expect(await discover()).toEqual([{ host: '10.0.0.1' }, { host: '10.0.0.2' }]);
  resolver.zone['db.test'] = ['10.0.0.3'];
  expect(await discover()).toEqual([{ host: '10.0.0.3' }]);
});

test('an AAAA record becomes a replica with the given port', async () => {
  const discover = dnsDiscovery({
    name: 'db.test',
    type: 'AAAA',
    port: 5433,
    resolver: { resolve6: async () => ['fd00::1'] },
  });
  const settings = resolveSettings({ url: 'postgres://db1/app', replication: { discover } });
  expect(settings.resolveReplica((await discover())[0], 'read').name).toBe('[fd00::1]:5433');
});

test('SRV records give port and weight, in order of priority', async () => {
  const resolveSrv = async () => [
    { name: 'a.test.', port: 1, priority: 20, weight: 0 },
    { name: '.', port: 0, priority: 0, weight: 0 },
    { name: 'b.test', port: 2, priority: 10, weight: 5 },
  ];
  expect(await dnsDiscovery({ name: '_pg._tcp.test', type: 'SRV', resolver: { resolveSrv } })()).toEqual([
    { host: 'b.test', port: 2, weight: 5 },
    { host: 'a.test', port: 1, weight: 1 },
  ]);
});

test('a failed look-up rejects with its own error', async () => {
  const failure = new Error('ENOTFOUND');
  await expect(dnsDiscovery({ name: 'db.test', resolver: { resolve4: () => Promise.reject(failure) } })()).rejects.toBe(
    failure,
  );
});

test.each([
  [{ name: '' }, 'name must'],
  [{ type: 'MX' }, 'type must'],
  [{ port: 70_000 }, 'port must'],
  [{ type: 'SRV' }, 'resolveSrv'],
])('%o is refused at once', (change, message) => {
  const options = { name: 'db.test', resolver: { resolve4: async () => [] }, ...change } as DnsDiscoveryOptions;
  expect(() => dnsDiscovery(options)).toThrow(message);
});
