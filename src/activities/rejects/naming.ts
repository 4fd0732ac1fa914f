// Says which row an unfit one is.
import { type Attempt, openSource } from '../../connectors/open.js';
import type { Endpoint } from '../../connectors/route.js';
import { decodeRows, type Row } from '../../connectors/rows/copy-text.js';
import { shown } from '../../job/errors.js';
import type { PlanDetails } from '../details.js';
import type { Unfit } from './sieve.js';

export class Naming {
  #key: Promise<number[] | undefined> | undefined;

  constructor(
    private readonly read: Endpoint,
    private readonly details: PlanDetails,
    private readonly attempt: Attempt,
  ) {}

  /** In the order of the sink's columns. */
  values({ line }: Unfit): Row {
    const { readable = String } = this.read.connector;
    const [values = []] = decodeRows({ bytes: line, rows: 1 });
    return values.map((value, at) =>
      value !== null && this.details.sink.columns[at]?.keepNative ? readable(value) : value,
    );
  }

  /** Such as `id = 7`, or `orders.csv, line 12`. */
  async origin(row: Unfit): Promise<string> {
    if (row.origin) return row.origin;
    this.#key ??= this.#findKey();
    const [key, values] = [await this.#key, this.values(row)];
    const pair = (at: number) => {
      const value = values[at] ?? null;
      const spelled = value === null ? 'NULL' : /^-?[\d.]{1,40}$/.test(value) ? value : shown(value);
      return `${this.details.sink.columns[at]?.source} = ${spelled}`;
    };
    return key ? key.map(pair).join(', ') : `row ${row.number} of its partition, where ${pair(0)}`;
  }

  /** The positions of the source's primary key, or else of a unique one, if the job copies it. */
  async #findKey(): Promise<number[] | undefined> {
    const { source, wanted } = openSource(this.read, { ...this.attempt, sharedFor: undefined, warn() {} });
    try {
      await source.describe(wanted.columns);
      const unique = ((await source.indexes?.()) ?? []).filter((index) => index.unique || index.primary);
      const copied = this.details.selection.columns.slice(0, this.details.sink.columns.length);
      return unique
        .toSorted((a, b) => Number(b.primary) - Number(a.primary))
        .map(({ columns }) => columns.map((name) => copied.findIndex((one) => one.name === name)))
        .find((positions) => !positions.includes(-1));
    } catch {
      return undefined;
    } finally {
      await source.close();
    }
  }
}
