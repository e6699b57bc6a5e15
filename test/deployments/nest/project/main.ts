import 'reflect-metadata';
import { Body, type CanActivate, Controller, Get, Injectable, Module, Post, Query, UseGuards } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ReplicatedDatabase } from 'replicated-db';
import { DatabaseModule } from './database.module.js';

const find = async (db: ReplicatedDatabase, id: string) => {
  const sql = `SELECT count(*) AS found, ${process.env.NODE_SQL} AS node FROM notes WHERE id = ${Number(id)}`;
  return (await db.query<{ found: string; node: string }>(sql)).rows.map(({ found, node }) => `${found} on ${node}`);
};

@Injectable()
class NoteExists implements CanActivate {
  constructor(private readonly db: ReplicatedDatabase) {}

  async canActivate(context: Parameters<CanActivate['canActivate']>[0]) {
    return (await find(this.db, context.switchToHttp().getRequest().query.id))[0].startsWith('1');
  }
}

@Controller()
class NotesController {
  constructor(private readonly db: ReplicatedDatabase) {}

  @Post()
  async add(@Body() { id }: { id: number }) {
    await this.db.query(`INSERT INTO notes VALUES (${Number(id)}, 'x')`);
  }

  @Get()
  read(@Query('id') id: string) {
    return find(this.db, id);
  }

  @Get('guarded/note')
  @UseGuards(NoteExists)
  guarded() {}
}

@Module({ imports: [DatabaseModule], controllers: [NotesController] })
class AppModule {}

const app = await NestFactory.create(AppModule, { logger: ['error', 'warn'] });
app.enableShutdownHooks();
await app.get(ReplicatedDatabase).connect();
await app.listen(0, '127.0.0.1');
console.log(await app.getUrl());
