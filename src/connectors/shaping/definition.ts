// What masks mean for the rest of a table's definition: its generated columns, keys and checks.
import { isSameName, type MaskKind, type Named, type TableShape } from '../../job/place.js';
import type { Source } from '../contract.js';
import type { TableSchema } from '../schema/model.js';
import type { ForeignKey, Sieve } from '../schema/sieve.js';

const STRENGTH: readonly (MaskKind | undefined)[] = [undefined, 'hash', 'constant', 'null'];

export class MaskedDefinition {
  /** The columns that hold something of a masked one, and which that is. */
  readonly derived = new Map<string, string>();
  #table: Named | undefined;

  /** `shapes` are those of this table and its parents, in a job of many. */
  constructor(
    private readonly source: Source,
    private readonly masks: ReadonlyMap<string, MaskKind>,
    private readonly shapes: readonly TableShape[] = [],
  ) {}

  /** Finds the derived columns, and warns of foreign keys that the masks break. */
  async review(warn: (message: string) => void): Promise<void> {
    const [formulas, keys] = [new Map<string, readonly string[]>(), new Map<string, ForeignKey>()];
    const schema = await this.source.schema?.('', {
      maskOf: () => undefined,
      staysFilled: () => true,
      keepsRule: () => true,
      keepsUnique: () => true,
      keepsFormula: (column, uses) => Boolean(formulas.set(column, uses)),
      keepsKey: (title, key) => Boolean(keys.set(title, key)),
    });
    this.#table = schema?.table;
    for (let known = -1; known < this.derived.size; ) {
      known = this.derived.size;
      for (const [column, uses] of formulas) {
        const [origin] = uses
          .flatMap((name) => (this.masks.has(name) ? name : (this.derived.get(name) ?? [])))
          .sort((a, b) => STRENGTH.indexOf(this.masks.get(b)) - STRENGTH.indexOf(this.masks.get(a)));
        if (origin !== undefined && !this.masks.has(column)) this.derived.set(column, origin);
      }
    }
    for (const [title, key] of keys) {
      const ends = `${key.columns.join(', ')} and ${key.referenced.name}.${key.referencedColumns.join(', ')}`;
      if (this.#breaks(key))
        warn(`the two ends of ${title} are masked differently, so ${ends} will not match. Hash both with one key`);
      else if (!this.#parent(key) && key.columns.some((name) => this.masks.get(name) === 'hash'))
        warn(`${title} leads out of this job, so ${ends} will match only if both are hashed with this key`);
    }
  }

  /** The definition without what masked rows would break. */
  async schema(engine: string): Promise<TableSchema | undefined> {
    const behind = new Set<string>();
    const keeps = (title: string, reason: string | undefined) => {
      if (reason) behind.add(`${title} (${reason})`);
      return !reason;
    };
    const without = (title: string, column: string | undefined) => keeps(title, column && `${column} is masked`);
    const sieve: Sieve = {
      maskOf: (column) => this.masks.get(column),
      staysFilled: (column) => this.#effect(column) !== 'null',
      keepsFormula: (column) => without(`the formula of ${column}`, this.masks.has(column) ? 'it' : undefined),
      keepsRule: (title, columns) => without(title, columns.find(this.#effect, this)),
      keepsUnique: (title, columns) => without(title, columns.find(this.isBlank, this)),
      keepsKey: (title, key) => keeps(title, this.#breaks(key) ? 'its ends are masked differently' : undefined),
    };
    const schema = await this.source.schema?.(engine, sieve);
    return schema && { ...schema, behind: [...schema.behind, ...behind] };
  }

  /** Whether the column no longer tells rows apart. */
  isBlank(column: string): boolean {
    return STRENGTH.indexOf(this.#effect(column)) > 1;
  }

  #effect(column: string): MaskKind | undefined {
    return this.masks.get(this.derived.get(column) ?? column);
  }

  #shapeOf(table: Named | undefined): TableShape | undefined {
    return table && this.shapes.find((shape) => isSameName(shape.table, table));
  }

  /** Nothing for a table outside the job. */
  #parent({ referenced }: ForeignKey): { masks: ReadonlyMap<string, MaskKind>; sameKey: boolean } | undefined {
    if (this.#table && isSameName(referenced, this.#table)) return { masks: this.masks, sameKey: true };
    const shape = this.#shapeOf(referenced);
    return shape && { masks: new Map(shape.masks), sameKey: shape.key === this.#shapeOf(this.#table)?.key };
  }

  #breaks(key: ForeignKey): boolean {
    const [own, parent] = [key.columns.map((name) => this.masks.get(name)), this.#parent(key)];
    const theirs = key.referencedColumns.map((name) => parent?.masks.get(name));
    if ([...own, ...theirs].includes('constant') || theirs.includes('null')) return true;
    if (!parent || own.includes('null')) return false;
    return own.some((mask, at) => mask !== theirs[at] || (mask === 'hash' && !parent.sameKey));
  }
}
