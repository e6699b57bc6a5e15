/** Exactly one of `client` and `url` is set. */
export interface RedisSettings {
  /** The user's own ioredis client: standalone, Sentinel or Cluster. */
  readonly client: object | undefined;
  /** A function, so that no inspection of the settings can show its password. */
  readonly url: (() => string) | undefined;
  readonly prefix: string;
}
