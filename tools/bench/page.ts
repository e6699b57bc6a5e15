import { fillBlocks } from './markdown.js';
import { SECTION_NAMES, SECTIONS, type SectionName } from './sections.js';

const OPENING = `# Benchmarks

These are all the figures; [Performance](performance.md) says what they mean for an app. \`npm run bench\` writes this page, so
change \`tools/bench\` and not the page.

\`\`\`sh
npm run bench -- --section network                                      # one section
npm run bench -- --workload point --engine postgres --contenders ours   # one ratio; add --profile for a CPU profile
npm run bench -- --workload tenant --delay-ms 10                        # any work, at any distance
npm run bench -- --section network,orms --write                         # rewrites these sections, and keeps the others
npm run bench -- --help
\`\`\``;

const METHOD = `## Method

A real primary and two replicas run on the same machine as the client, without \`fsync\`. They compete with it for the cores, so
compare the ratios and not the absolute figures. A missed target does not change the exit code; a wrong row or a failed step does.

- Each contender gets a new process for each workload, so none inherits another's compiled code, heap or async hooks.
- Each has at most 10 connections to a node. Sequelize and the host list of Postgres.js have one pool of 20 for both replicas.
  replicated-db has its default settings, and with them one more connection to each node, for probes.
- After a warm-up, the contenders run one at a time, in rounds. Unless a section's command says otherwise, the warm-up takes 6 s
  and there are 7 rounds of 1 s. The order is reversed each round, and the replicas catch up before each contender starts.
- A ratio is the median of the ratios of each round, with the lowest and highest in brackets. The other figures are medians
  over the rounds. CPU is that of the client process, user and system.
- Every row that is read is checked, and so is every count of changed rows.

| Contender | How it is used |
| --- | --- |
| bare pools | a \`pg.Pool\` or mysql2 promise pool for each node, and \`query\`; the replicas in turn |
| prepared bare pools | the same, with named statements or \`execute\` |
| a hand-pipelined driver | one connection to each replica with the driver's own pipelining on, and named statements on pg. A slow read holds up all behind it |
| Postgres.js | an instance for each node, prepared; the replicas in turn. Under faults, its host list with \`prefer-standby\` |
| PoolCluster | \`of('replica*', 'RR')\`, with \`restoreNodeTimeout: 1000\` so that a node can come back |
| Sequelize, TypeORM | their \`replication\` option, and raw SQL unless models are named |
| Drizzle | \`withReplicas\` and its query builder, as its raw SQL goes to the primary |`;

/** The whole page, with the new figures of some sections and what `oldPage` has for the others. */
export function renderPage(oldPage: string, figures: Partial<Record<SectionName, string>>): string {
  const sections = SECTION_NAMES.map((name) => {
    const { title, method } = SECTIONS[name];
    const [opening, closing] = [`<!-- ${name}:start -->`, `<!-- ${name}:end -->`];
    const kept = oldPage.split(opening)[1]?.split(closing)[0]?.trim();
    const content = figures[name] ?? kept ?? `Not measured yet: run \`npm run bench -- --section ${name} --write\`.`;
    return fillBlocks(`## ${title}\n\n${method}\n\n${opening}${closing}`, { [name]: content });
  });
  return `${[OPENING, ...sections, METHOD].join('\n\n')}\n`;
}
