// Gives a definition's text the target's names and types, and leaves parts out of it. All else stays as it was written.
import type { Token } from '../../schema/tokens.js';
import { dialect } from '../dialect.js';
import { folded, isSame } from '../names.js';
import {
  type Clause,
  type ColumnText,
  type IndexText,
  type Part,
  type Span,
  type TableText,
  tokensIn,
} from './text.js';

export interface Edit extends Span {
  readonly text: string;
}

/** An edit within another counts for nothing. */
function edited(sql: string, { start, end }: Span, edits: readonly Edit[]): string {
  const within = edits.filter((edit) => edit.start >= start && edit.end <= end);
  let [text, at] = ['', start];
  for (const edit of within.sort((a, b) => a.start - b.start || a.end - b.end)) {
    if (edit.start < at) continue;
    text += sql.slice(at, edit.start) + edit.text;
    at = edit.end;
  }
  return text + sql.slice(at, end);
}

/** What can be left out of a table. */
export type Piece = Clause | Span | TableText['options'][number];

export interface Naming {
  readonly table: string;
  /** Nothing for a column that is not copied. */
  column(name: string): string | undefined;
  constraint(name: string): string;
}

export const renamed = (token: Token, name: string | undefined): Edit[] =>
  name === undefined || name === token.value ? [] : [{ ...token, text: dialect.quote(name) }];

export class Rewriter {
  readonly #edits: Edit[];
  readonly #columns: ReadonlyMap<string, string>;

  /** `more` are edits of the caller's own. */
  constructor(
    private readonly text: TableText,
    private readonly naming: Naming,
    more: readonly Edit[],
  ) {
    const { sql, name, columns, clauses } = text;
    this.#columns = new Map(columns.map((column) => [folded(column.name.value), column.name.value]));
    this.#edits = [
      ...more,
      ...renamed(name, naming.table),
      ...columns.flatMap((column) => renamed(column.name, naming.column(column.name.value))),
      ...clauses.flatMap((clause) => [
        ...(clause.name ? renamed(clause.name, naming.constraint(clause.name.value)) : []),
        ...(clause.owner ? [] : (clause.parts ?? [])).flatMap((part) => this.#inPart(sql, part)),
        ...(clause.body && (clause.kind === 'check' || clause.kind === 'generated')
          ? this.#inExpression(sql, clause.body)
          : []),
      ]),
    ];
  }

  /** The new table's name for a column, however the text spells it. */
  column(name: string): string | undefined {
    return this.naming.column(this.#columns.get(folded(name)) ?? name);
  }

  /** Whether all the columns that these parts of a text name are copied. */
  isCopied(sql: string, spans: readonly Span[]): boolean {
    return spans.every((span) => this.namesIn(sql, span).every((name) => this.column(name)));
  }

  /** The columns that a part of a text names, as it spells them. */
  namesIn(sql: string, span: Span): string[] {
    return this.#columnsIn(tokensIn(sql, span)).map(({ value }) => value);
  }

  table(without: ReadonlySet<Piece>): string {
    const { sql, columns, constraints, end, options } = this.text;
    const gone = [...without].flatMap((piece) => (typeof piece === 'string' ? [] : { ...piece, text: '' }));
    const isKept = (item: ColumnText | Clause) => ('kind' in item ? !without.has(item) : this.column(item.name.value));
    const edits = [
      ...gone,
      ...this.#edits.filter((edit) => !gone.some((one) => edit.start >= one.start && edit.end <= one.end)),
    ];
    const items = [...columns, ...constraints];
    const kept = items.flatMap((item, at) => (isKept(item) ? { item, before: items[at - 1] } : []));
    const body = kept.map(({ item, before }, at) => {
      const gap = at === 0 ? '' : before && before === kept[at - 1]?.item ? sql.slice(before.end, item.start) : ', ';
      return gap + edited(sql, item, edits);
    });
    const allowed = options.filter((option) => !without.has(option));
    const tail = allowed.length === options.length ? sql.slice(end) : ` ${allowed.join(', ')}`;
    const head = edited(
      sql,
      { start: 0, end: items[0]?.start ?? 0 },
      this.#edits.filter((edit) => edit.start === this.text.name.start),
    );
    return head + body.join('') + sql.slice(items.at(-1)?.end, end) + tail;
  }

  index({ sql, name, table, parts, where }: IndexText, wanted: string): string {
    return edited(sql, { start: 0, end: sql.length }, [
      ...renamed(name, wanted),
      ...(this.naming.table === this.text.name.value ? [] : renamed(table, this.naming.table)),
      ...parts.flatMap((part) => this.#inPart(sql, part)),
      ...(where ? this.#inExpression(sql, where) : []),
    ]);
  }

  #renamedColumn(token: Token): Edit[] {
    const wanted = this.column(token.value);
    return wanted === this.#columns.get(folded(token.value)) ? [] : renamed(token, wanted);
  }

  #inPart(sql: string, part: Part): Edit[] {
    return part.column ? this.#renamedColumn(part.column) : this.#inExpression(sql, part);
  }

  #columnsIn(tokens: readonly Token[]): Token[] {
    return tokens.filter(({ kind, value }, at) => {
      const [before, after] = [tokens[at - 1], tokens[at + 1]];
      const isOther =
        (before?.kind === 'word' && /^(as|collate)$/i.test(before.value)) ||
        (after?.kind === 'sign' && /[(.]/.test(after.value));
      return (kind === 'word' || kind === 'name') && !isOther && this.#columns.has(folded(value));
    });
  }

  #inExpression(sql: string, span: Span): Edit[] {
    const tokens = tokensIn(sql, span);
    const columns = new Set(this.#columnsIn(tokens));
    return tokens.flatMap((token, at): Edit[] => {
      const [{ kind, value, start }, next] = [token, tokens[at + 1]];
      // A bare word may be a keyword all the same, and needs no other case.
      if (columns.has(token))
        return kind === 'word' && isSame(value, this.column(value) ?? value) ? [] : this.#renamedColumn(token);
      if (next?.kind === 'sign' && next.value === '.')
        return isSame(value, this.text.name.value) ? renamed(token, this.naming.table) : [];
      // Most builds take a name in double quotes that is no column's for a string. This one does so only when it opens a file.
      const isText =
        sql[start] === '"' &&
        next?.value !== '(' &&
        !/^(as|collate)$/i.test(tokens[at - 1]?.value ?? '') &&
        !/^(rowid|oid|_rowid_)$/i.test(value);
      return isText ? [{ ...token, text: dialect.string(value) }] : [];
    });
  }
}
