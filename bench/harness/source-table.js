import { planJob } from '../../dist/worker/index.js';
import { psql, sh } from './shell.js';

export const STREAMS = 2;

/** A table in PostgreSQL, with what each contender needs to read it in the same two ranges. */
export class SourceTable {
  static async create(url, shape, rows) {
    const table = Object.assign(new SourceTable(), { url, name: `src_${rows}`, key: shape.key });
    await shape.create(url, table.name, rows);
    await table.sql(`VACUUM ANALYZE ${table.name}`);
    const [low, high] = (await table.sql(`SELECT min(${shape.key}), max(${shape.key}) + 1 FROM ${table.name}`)).split(
      '|',
    );
    const middle = Math.floor((Number(low) + Number(high)) / 2);
    table.ranges = [`${shape.key} < ${middle}`, `${shape.key} >= ${middle}`];
    table.cut = { partitionColumn: shape.key, lowerBound: low, upperBound: high, numPartitions: STREAMS };
    table.checksum = await table.checksumOf(table.name);
    return table;
  }

  sql(statement) {
    return sh(psql(this.url, statement));
  }

  /** Read options for rowferry. */
  get read() {
    return { url: this.url, dbtable: this.name, ...this.cut };
  }

  /** Options with which Spark reaches a table of this server at its best. */
  spark(dbtable) {
    const { host, pathname, username: user, password } = new URL(this.url);
    const url = `jdbc:postgresql://${host}${pathname}?reWriteBatchedInserts=true`;
    return {
      format: 'jdbc',
      url,
      user,
      password,
      dbtable,
      fetchsize: 10_000,
      batchsize: 10_000,
      preferTimestampNTZ: true,
    };
  }

  /** The same with Spark's defaults: one partition, and small batches. */
  untunedSpark(dbtable) {
    const { url, fetchsize: _fetchsize, batchsize: _batchsize, ...rest } = this.spark(dbtable);
    return { ...rest, url: url.split('?')[0] };
  }

  /** The statement that attaches this server to DuckDB. */
  attach(alias) {
    return `ATTACH '${this.url}' AS ${alias} (TYPE postgres)`;
  }

  /** Makes an empty table of the same columns, without a key. */
  emptyCopy(name) {
    return this.sql(`DROP TABLE IF EXISTS ${name}; CREATE TABLE ${name} (LIKE ${this.name}); CHECKPOINT`);
  }

  /** Each column's name and type. */
  async columns() {
    const found = await this.sql(
      `SELECT attname, format_type(atttypid, atttypmod) FROM pg_attribute WHERE attrelid = '${this.name}'::regclass AND attnum > 0 ORDER BY attnum`,
    );
    return found.split('\n').map((line) => line.split('|'));
  }

  /** The columns as the option schema lists them. */
  async schema() {
    const { columns } = await planJob({ read: this.read, write: { url: this.url, dbtable: 'unused' } });
    return columns.map(({ source, readAs }) => `${source} ${readAs}`).join();
  }

  async expectCount(counted) {
    if ((await counted) !== this.checksum.split('|')[0]) throw new Error(`a copy has ${await counted} rows`);
  }

  checksumOf(name) {
    return this.sql(`SELECT count(*), sum(hash_record_extended(t, 0)::numeric) FROM ${name} t`);
  }

  /** Throws unless a table of this server has the same rows, in the same types. */
  async expectCopy(name) {
    const found = await this.checksumOf(name);
    if (found !== this.checksum) throw new Error(`${name} has count and checksum ${found}, not ${this.checksum}`);
  }
}
