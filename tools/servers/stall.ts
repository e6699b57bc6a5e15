/** Blocks this process, as a long synchronous task would, but leaves the core to the servers. */
export function stallEventLoop(durationMs: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, durationMs);
}
