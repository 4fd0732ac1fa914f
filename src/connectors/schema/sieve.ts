import type { MaskKind, Named } from '../../job/place.js';

export interface ForeignKey {
  readonly columns: readonly string[];
  readonly referenced: Named;
  readonly referencedColumns: readonly string[];
}

/**
 * Decides which parts of a source's definition hold for its masked rows. The source shows it each part, under the title
 * that a warning would give it, and leaves out those that it does not keep. A masked column also loses the position of
 * its counter, which tells its greatest value.
 */
export interface Sieve {
  maskOf(column: string): MaskKind | undefined;
  /** Whether the column keeps its NOT NULL. */
  staysFilled(column: string): boolean;
  keepsFormula(column: string, uses: readonly string[]): boolean;
  /** For a check, or the bounds of partitions. */
  keepsRule(title: string, columns: readonly string[]): boolean;
  keepsUnique(title: string, columns: readonly string[]): boolean;
  keepsKey(title: string, key: ForeignKey): boolean;
}
