export type ConsistencyMode = 'causal' | 'sticky' | 'eventual';

export interface ConsistencySettings {
  readonly mode: ConsistencyMode;
  readonly waitMs: number;
  readonly stickyMs: number;
}
