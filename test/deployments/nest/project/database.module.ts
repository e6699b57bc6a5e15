// database.module.ts
import { Global, type MiddlewareConsumer, Module, type NestModule, type OnApplicationShutdown } from '@nestjs/common';
import { configFromEnv, ReplicatedDatabase } from 'replicated-db';
import { middleware } from 'replicated-db/http';

@Global()
@Module({
  providers: [{ provide: ReplicatedDatabase, useFactory: () => new ReplicatedDatabase(configFromEnv()) }],
  exports: [ReplicatedDatabase],
})
export class DatabaseModule implements NestModule, OnApplicationShutdown {
  constructor(private readonly db: ReplicatedDatabase) {}

  configure(consumer: MiddlewareConsumer): void {
    consumer.apply(middleware(this.db)).forRoutes('{*path}');
  }

  onApplicationShutdown(): Promise<void> {
    return this.db.close();
  }
}
