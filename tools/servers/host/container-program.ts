import { userInfo } from 'node:os';
import { text } from 'node:stream/consumers';
import type { StartedTestContainer } from 'testcontainers';
import { cacheFolder } from './cache.js';
import { processFolder, serverUser, sharedFolder } from './folders.js';
import type { Daemon, Program } from './program.js';

export async function hasDockerEngine(): Promise<boolean> {
  try {
    const { getContainerRuntimeClient } = await import('testcontainers');
    await getContainerRuntimeClient();
    return true;
  } catch {
    return false;
  }
}

/** Runs an image's executable with the host's network and the same paths, so that the rest of the harness sees no difference. */
export class ContainerProgram implements Program {
  readonly #image: string;
  readonly #executable: string;

  constructor(image: string, executable: string) {
    this.#image = image;
    this.#executable = executable;
  }

  get build(): string {
    return this.#image;
  }

  async #launch(args: string[], folder: string, until: 'exit' | 'output'): Promise<StartedTestContainer> {
    const { GenericContainer, Wait } = await import('testcontainers');
    const { uid, gid } = serverUser ?? userInfo();
    return new GenericContainer(this.#image)
      .withEntrypoint([this.#executable])
      .withCommand(args)
      .withUser(`${uid}:${gid}`)
      .withWorkingDir(folder)
      .withNetworkMode('host')
      .withBindMounts(
        [...new Set([processFolder(), sharedFolder(), cacheFolder()])].map((path) => ({ source: path, target: path })),
      )
      .withWaitStrategy(until === 'exit' ? Wait.forOneShotStartup() : Wait.forLogMessage(/./))
      .start();
  }

  async run(args: string[], folder: string): Promise<string> {
    const container = await this.#launch(args, folder, 'exit');
    const output = await text(await container.logs());
    await container.stop();
    return output;
  }

  async start(args: string[], folder: string): Promise<Daemon> {
    const container = await this.#launch(args, folder, 'output');
    const kill = async (): Promise<void> => void (await container.stop({ timeout: 0 }));
    return { failure: () => undefined, kill, stop: kill };
  }
}
