// What the plan of one table needs to know of the other tables of its job.

export interface Named {
  readonly schema: string;
  readonly name: string;
}

/** What a job does to a target. `keep` only adds or changes rows, and `remove` also deletes some. */
export type Effect = 'create' | 'recreate' | 'truncate' | 'swap' | 'remove' | 'keep';

/** Another table of the job, tied to this one by a foreign key or by inheritance, at the source or in the target. */
export interface Peer {
  readonly source: Named;
  readonly target: Named;
  readonly effect: Effect;
  /** The job makes it with `copySchema`. */
  readonly built?: boolean;
  /** It is published at the same moment as this table. */
  readonly together?: boolean;
}

export type MaskKind = 'null' | 'constant' | 'hash';

/** What the read options do to a table's columns, which the foreign keys to it must follow. */
export interface TableShape {
  readonly table: Named;
  readonly masks?: readonly (readonly [column: string, kind: MaskKind])[];
  /** Equal for tables with the same `maskKey`. */
  readonly key?: number;
  /** The columns that are copied, if any is renamed. None after a transform. */
  readonly names?: readonly (readonly [column: string, alias: string])[];
}

export interface Place {
  /** Of this table and those of the job that it refers to, if any of them is shaped. */
  readonly shapes?: readonly TableShape[];
  readonly peers?: readonly Peer[];
  /** Targets of the job that have the name of one of its parents outside the job, and are not that table. */
  readonly namesakes?: readonly Named[];
  /** It is published with others, or after them, and so needs staging. */
  readonly held?: boolean;
  /** What the job does to the tables that are published at once, this one among them. Absent if it is alone. */
  readonly effects?: readonly Effect[];
  /** Other runs may be creating the same table, so it is made only if it is still missing, and then filled. */
  readonly joint?: boolean;
  /** The moment that all tables are read at, and the server that has it. */
  readonly snapshot?: { readonly token: string; readonly origin?: string };
  /** All tables are read by one session, which keeps to one moment. */
  readonly steady?: boolean;
}

export const isSameName = (a: Named, b: Named): boolean => a.schema === b.schema && a.name === b.name;

/** The targets that are published with this one, and to which the job does one of these things. */
export const togetherWith = (place: Place | undefined, ...effects: Effect[]): Named[] =>
  (place?.peers ?? [])
    .filter(({ together, effect }) => together && effects.includes(effect))
    .map(({ target }) => target);
