// Takes out of a definition what does not hold for masked rows.
import type { Sieve } from '../../schema/sieve.js';
import { isSame } from '../names.js';
import { parseIndex, parseTable } from './parse.js';
import type { Read } from './read.js';
import { type Piece, Rewriter } from './rewrite.js';
import { type Clause, type Span, titleOf } from './text.js';

export function sifted(read: Read, sieve: Sieve): Read {
  const { text } = read;
  const rewriter = new Rewriter(text, { table: text.name.value, column: String, constraint: String }, []);
  const own = (name = '') => text.columns.find((column) => isSame(column.name.value, name))?.name.value ?? name;
  const usedIn = (sql: string, spans: readonly (Span | undefined)[]) =>
    spans.flatMap((span) => (span ? rewriter.namesIn(sql, span).map(own) : []));
  const keys = text.clauses.filter(({ kind }) => kind === 'key');
  const columnsOf = ({ parts = [] }: Clause) => parts.map(({ column }) => own(column?.value));
  const keeps = (clause: Clause): boolean => {
    const [{ kind, owner, body }, title] = [clause, titleOf(text.sql, clause)];
    if (kind === 'notNull') return sieve.staysFilled(own(owner?.value));
    if (kind === 'generated') return sieve.keepsFormula(own(owner?.value), usedIn(text.sql, [body]));
    if (kind === 'check') return sieve.keepsRule(title, usedIn(text.sql, [body]));
    if (kind === 'primary' || kind === 'unique') return sieve.keepsUnique(title, columnsOf(clause));
    const parent = read.referenced[keys.indexOf(clause)];
    const key = parent && { columns: columnsOf(clause), referenced: parent.table, referencedColumns: parent.columns };
    return !key || sieve.keepsKey(title, key);
  };
  const without = new Set<Piece>(text.clauses.filter((clause) => !keeps(clause)));
  const primary = text.clauses.find(({ kind }) => kind === 'primary');
  const keyless = primary && without.has(primary);
  if (keyless) without.add('WITHOUT ROWID');
  const sql = without.size > 0 ? rewriter.table(without) : read.sql;
  return {
    ...read,
    sql,
    text: parseTable(sql),
    referenced: read.referenced.filter((_, at) => !without.has(keys[at] as Clause)),
    indexes: read.indexes.filter((index) => {
      const { name, unique, parts, where } = parseIndex(index);
      return !unique || sieve.keepsUnique(`index ${name.value}`, usedIn(index, [...parts, where]));
    }),
    rowid: keyless ? undefined : read.rowid,
    sequence: primary && columnsOf(primary).some(sieve.maskOf) ? undefined : read.sequence,
  };
}
