import { inspect } from 'node:util';
import { createJobs, type Jobs, type OpenRequest } from './jobs.js';

export interface Request {
  job: keyof Jobs | 'open';
  args: unknown[];
}

export type Reply = { result: unknown } | { error: string };

let jobs: Jobs;

async function perform({ job, args }: Request): Promise<unknown> {
  if (job !== 'open') return Reflect.apply(jobs[job], jobs, args);
  jobs = await createJobs(args[0] as OpenRequest);
  return undefined;
}

// The TypeScript loader turns them on, which would tax contenders that format stack traces.
process.setSourceMapsEnabled(false);
process.on('disconnect', () => process.exit());
process.on('message', (request: Request) => {
  perform(request).then(
    (result) => process.send?.({ result } satisfies Reply),
    (error) => process.send?.({ error: inspect(error) } satisfies Reply),
  );
});
