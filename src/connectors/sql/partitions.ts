import { balancedCuts, type Range } from '../../job/balanced-cuts.js';
import { type Axis, axisOf, boundPosition, rangeConditions, sparkCuts } from '../../job/cuts.js';
import { invalidJob } from '../../job/errors.js';
import type { SqlReadOptions } from '../../job/options/sql.js';
import { findColumn, matchColumn } from '../../job/types/columns.js';
import { type Column, isNumeric, typeName } from '../../job/types/logical.js';
import type { SqlDialect } from './dialect.js';
import { parenthesised } from './filter.js';
import { nameParts } from './names.js';

const DEFAULT_CONNECTIONS = 4;
/** For predicates and hash buckets, whose number the job sets apart from numPartitions. */
const DEFAULT_LISTED_CONNECTIONS = 8;
/** A retry repeats at most about this much of a table whose key is indexed. */
const PARTITION_BYTES = 256 * 1024 * 1024;
const MAX_AUTOMATIC_PARTITIONS = 1000;

export interface TableStatistics {
  readonly rows?: number;
  readonly bytes?: number;
  /** Columns that lead an ordered index, the primary key's first. Each must be safe to compare with `<`. */
  readonly indexed: readonly string[];
}

/** What the planner may ask the database. Values are canonical. */
export interface KeySurvey {
  readonly columns: readonly Column[];
  /** The masked columns, whose values must not become bounds. */
  readonly secret?: readonly string[];
  /** Absent unless the source is a plain table. */
  readonly statistics?: TableStatistics;
  /** The least and greatest finite values, or none when there are no such rows. */
  extremes(column: Column): Promise<string[]>;
  /** Ascending values that cut the rows into even parts, if the engine can find them cheaply. */
  quantiles(column: Column, parts: number): Promise<string[] | undefined>;
  /** The rows that match each of some conditions on an indexed key, if the engine can tell cheaply. */
  weigh?(conditions: readonly string[]): Promise<number[]>;
  /** Conditions on where rows are stored, when a snapshot keeps them there. */
  physical(parts: number): Promise<string[] | undefined>;
}

export interface Cutting {
  /** One for each partition; none for a single partition. */
  readonly conditions: readonly string[];
  readonly concurrency: number;
}

const WHOLE: Cutting = { conditions: [], concurrency: 1 };

/** Chooses the partitions of a SQL source. */
export class Partitioner {
  constructor(
    private readonly options: SqlReadOptions,
    private readonly dialect: SqlDialect,
    private readonly survey: KeySurvey,
    private readonly warn: (message: string) => void,
  ) {}

  async cut(): Promise<Cutting> {
    const { predicates, hashfield, hashexpression, partitionColumn, numPartitions } = this.options;
    if (predicates) return this.#limited(predicates);
    if (hashexpression) return this.#limited(this.#buckets(parenthesised(hashexpression)));
    if (hashfield) {
      return this.#limited(this.#buckets(this.dialect.hash(this.#column(hashfield, 'hashfield'))));
    }
    const connections = numPartitions ?? (partitionColumn ? DEFAULT_CONNECTIONS : 1);
    if (!partitionColumn && connections > 1 && this.survey.statistics?.indexed.length === 0) {
      const conditions = await this.survey.physical(this.#partsFor(connections));
      if (conditions) return { conditions, concurrency: connections };
    }
    const column = partitionColumn ? this.#named(partitionColumn) : connections > 1 && this.#found();
    if (!column || connections <= 1) return WHOLE;
    const conditions = rangeConditions(this.dialect.operand(column), await this.#cuts(column, connections));
    return { conditions, concurrency: connections };
  }

  #limited(conditions: readonly string[]): Cutting {
    return { conditions, concurrency: Math.max(this.options.numPartitions ?? DEFAULT_LISTED_CONNECTIONS, 1) };
  }

  /** A bare remainder would leave out negative values and NULL. The last bucket takes whatever no other does. */
  #buckets(expression: string): string[] {
    const count = this.options.hashpartitions;
    if (count === 1) return [];
    const bucket = `COALESCE(ABS(${this.dialect.remainder(expression, count)}), 0)`;
    return Array.from({ length: count }, (_, index) => {
      if (index === 0) return `${bucket} < 1`;
      return index === count - 1 ? `${bucket} >= ${index}` : `${this.dialect.floor(bucket)} = ${index}`;
    });
  }

  /** As in Spark, a name may have the alias of `dbtable` before it. */
  #column(name: string, option: string): Column {
    const { columns } = this.survey;
    const parts = matchColumn(columns, name) ? [] : (nameParts(name, this.dialect) ?? []);
    return findColumn(columns, parts.length > 1 ? String(parts.at(-1)) : name, option);
  }

  #named(name: string): Column {
    const column = this.#column(name, 'partitionColumn');
    const { lowerBound, upperBound } = this.options;
    if (this.survey.secret?.includes(column.name) && (lowerBound === undefined || upperBound === undefined)) {
      throw invalidJob(
        `partitionColumn "${column.name}" is masked, and the bounds of its partitions would show its values. ` +
          'Set lowerBound and upperBound, or use hashfield.',
      );
    }
    if (axisOf(column.type)) return column;
    throw invalidJob(
      `partitionColumn "${column.name}" is a ${typeName(column.type)}, but must be a number, date or timestamp. ` +
        'hashfield takes a column of any type.',
    );
  }

  /** Only for a plain table: a query run several times need not return the same rows each time. */
  #found(): Column | undefined {
    const { secret, statistics } = this.survey;
    const columns = this.survey.columns.filter(({ name }) => !secret?.includes(name));
    const indexed = (statistics?.indexed ?? []).flatMap((name) => columns.filter((column) => column.name === name));
    const key =
      indexed.find(({ type }) => axisOf(type) || type.kind === 'uuid' || type.kind === 'text') ??
      (statistics && columns.find(({ type }) => ['integer', 'timestamp', 'date'].includes(type.kind)));
    if (!key) this.warn('found no key to cut by, so there is one partition; set partitionColumn or hashfield');
    return key;
  }

  /** The cuts, as SQL literals. */
  async #cuts(column: Column, connections: number): Promise<string[]> {
    const { lowerBound, upperBound } = this.options;
    const axis = axisOf(column.type);
    let parts = connections;
    if (lowerBound === undefined && upperBound === undefined) {
      parts = this.#automaticParts(column, connections);
      const quantiles = await this.survey.quantiles(column, parts);
      if (quantiles) return [...new Set(quantiles)].map((value) => this.dialect.literal(value, column.type));
    }
    if (!axis) {
      this.warn(`cannot cut by "${column.name}" here, so there is one partition; set partitionColumn or hashfield`);
      return [];
    }
    return (await this.#positions(column, axis, parts)).map((position) => this.#literal(column, axis, position));
  }

  #literal({ type }: Column, axis: Axis, position: bigint): string {
    return this.dialect.literal(axis.value(position), isNumeric(type) ? { kind: 'decimal' } : type);
  }

  #automaticParts(column: Column, connections: number): number {
    const { statistics } = this.survey;
    // Without an index, each further partition is one more scan of the whole table.
    return statistics?.indexed.includes(column.name) ? this.#partsFor(connections) : connections;
  }

  #partsFor(connections: number): number {
    const rounds = Math.max(Math.round((this.survey.statistics?.bytes ?? 0) / PARTITION_BYTES / connections), 1);
    return Math.max(Math.min(rounds * connections, MAX_AUTOMATIC_PARTITIONS), connections);
  }

  async #positions(column: Column, axis: Axis, parts: number): Promise<bigint[]> {
    const bound = (option: 'lowerBound' | 'upperBound') => {
      const text = this.options[option];
      return text === undefined ? undefined : boundPosition(column.type, text, option);
    };
    let [lower, upper] = [bound('lowerBound'), bound('upperBound')];
    if (lower !== undefined && upper !== undefined) {
      const { lowerBound, upperBound } = this.options;
      if (lower > upper) throw invalidJob(`lowerBound ${lowerBound} is above upperBound ${upperBound}`);
      if (upper > lower && upper - lower < BigInt(parts)) {
        this.warn(`the bounds are too close for ${parts} partitions, so there are ${upper - lower}`);
      }
      return sparkCuts(lower, upper, parts);
    }
    const [least, greatest] = (await this.survey.extremes(column)).map((value) => axis.position(value));
    const { weigh, statistics } = this.survey;
    const weighs = weigh && lower === undefined && upper === undefined && statistics?.indexed.includes(column.name);
    lower ??= least;
    upper ??= greatest === undefined ? undefined : greatest + 1n;
    if (lower === undefined || upper === undefined) return [];
    if (!weighs) return sparkCuts(lower, upper, parts);
    // The value after the greatest need not be one that the column can hold.
    const [key, end] = [this.dialect.operand(column), upper];
    const within = ([from, to]: Range) =>
      `${key} >= ${this.#literal(column, axis, from)}${to === end ? '' : ` AND ${key} < ${this.#literal(column, axis, to)}`}`;
    const cuts = await balancedCuts([lower, upper], parts, (ranges) => weigh(ranges.map(within)));
    return cuts.filter((cut) => cut < end);
  }
}
