// A source whose masked columns show only their masks. Whatever follows it cannot leak what it never gets.
import { invalidJob, messageOf } from '../../job/errors.js';
import { type OptionBag, textOptionOf } from '../../job/job.js';
import { type MaskRule, matchMasks } from '../../job/masks.js';
import type { MaskKind, Named } from '../../job/place.js';
import { columnHint, matchColumn, unquoted } from '../../job/types/columns.js';
import { type Column, type LogicalType, typeName } from '../../job/types/logical.js';
import { plainType } from '../../job/types/plain.js';
import { conversion } from '../../job/values/convert.js';
import { parser } from '../../job/values/parse.js';
import type { Context, Description, SelectedColumn, Selection, Source } from '../contract.js';
import { type FieldRule, mapFields } from '../rows/map-fields.js';
import { MaskedDefinition } from './definition.js';
import { discreetError, discreetProblem } from './discretion.js';
import { Hashes } from './hashes.js';
import { isRetyped, pickColumns } from './pick.js';
import type { Wanted } from './wanted.js';
import { partsOf } from './wrapping.js';

/** A plan keeps its selection's columns whole, so a read finds in them all that it needs but the key. */
interface MaskedColumn extends SelectedColumn {
  readonly masked?: {
    readonly from: Column;
    readonly kind: MaskKind;
    /** The constant, or the `check` of the key. */
    readonly value?: string;
  };
}

export const maskKindOf = (column: MaskedColumn): MaskKind | undefined => column.masked?.kind;

export const unmasked = (column: MaskedColumn): SelectedColumn =>
  column.masked ? { ...column.masked.from, keepNative: column.keepNative, anyBytes: column.anyBytes } : column;

function hashesOf({ maskKey }: Wanted): Hashes {
  if (!maskKey) throw invalidJob('option maskKey is empty');
  return new Hashes(maskKey);
}

/** A mask is not in an engine's own spelling, and need not be one of an enum's or a domain's values. */
function maskedColumn(
  from: Column,
  read: LogicalType,
  { kind, constant = '' }: MaskRule,
  wanted: Wanted,
): MaskedColumn {
  const { name, nullable } = from;
  // An engine's own type may itself say NOT NULL.
  if (kind === 'null')
    return { ...from, nullable: true, native: nullable ? from.native : undefined, masked: { from, kind } };
  const type = plainType(read);
  if (kind === 'hash') {
    const hashes = hashesOf(wanted);
    if (hashes.of(type)) return { name, nullable, type, masked: { from, kind, value: hashes.check } };
    throw invalidJob(
      `option mask: "${name}" is a ${typeName(type)}, and a hash takes text, an integer, a decimal, a UUID or binary. ` +
        'Use null or a constant, or read it as STRING with customSchema.',
    );
  }
  try {
    return { name, nullable, type, masked: { from, kind, value: parser(type)(constant) } };
  } catch (error) {
    throw invalidJob(`option mask: the constant of "${name}": ${messageOf(error)}`);
  }
}

function ruleOf({ name: column, type, masked }: MaskedColumn, hashes: () => Hashes): FieldRule | undefined {
  if (!masked) return undefined;
  const { from, kind, value = '' } = masked;
  if (kind !== 'hash') return { column, convert: () => value, toNull: kind === 'null', conceals: true };
  if (hashes().check !== value)
    throw invalidJob('option maskKey has changed since the job began, or differs between workers');
  const [hash = String, convert = String] = [hashes().of(type), conversion(plainType(from.type), type, true)];
  return { column, conceals: true, convert: (original) => hash(convert(original)) };
}

const discreetProblems = (problems: Readonly<Record<number, string>>, columns: readonly MaskedColumn[]) =>
  Object.fromEntries(Object.entries(problems).map(([row, text]) => [row, discreetProblem(text, columns)]));

function tableOf(options: OptionBag, { schema = '' }: Description): Named {
  const parts = textOptionOf(options, 'dbtable')?.match(/(?:"[^"]*"|`[^`]*`|\[[^\]]*\]|[^.])+/g) ?? [];
  const [name = '', own = schema] = parts.map(unquoted).reverse();
  return { schema: own, name };
}

function rulesFor(description: Description, wanted: Wanted, options: OptionBag): ReadonlyMap<string, MaskRule> {
  const { columns } = description;
  const { rules, used } = matchMasks(wanted.mask, [tableOf(options, description)], columns, wanted.columns);
  const { key } = wanted.mask.find((rule) => !used.has(rule)) ?? {};
  if (key === undefined) return rules;
  throw invalidJob(`mask names column "${key}", which the source does not have.${columnHint(key, columns)}`);
}

/** The column in which a file keeps its malformed records whole. */
function corruptColumn(options: OptionBag, { columns }: Description): string | undefined {
  const keeps = /^permissive$/i.test(textOptionOf(options, 'mode') ?? '');
  const name = textOptionOf(options, 'columnNameOfCorruptRecord') ?? '_corrupt_record';
  return keeps ? matchColumn(columns, name)?.name : undefined;
}

/** Without masks of its own, a source is wrapped for the sake of its foreign keys to masked tables. */
export function masking(inner: Source, wanted: Wanted, options: OptionBag, context: Context): Source {
  const hides = wanted.mask.length > 0;
  const masks = new Map<string, MaskKind>();
  const definition = new MaskedDefinition(inner, masks, context.place?.shapes);
  const { derived } = definition;
  let [names, known]: [string[], Hashes | undefined] = [[], undefined];
  const hashes = () => (known ??= hashesOf(wanted));
  const quietly = <Result>(work: Promise<Result>) =>
    hides ? work.catch((error) => Promise.reject(discreetError(error, names))) : work;
  const beneath = (selection: Selection): Selection => ({
    ...selection,
    columns: selection.columns.map(unmasked),
    secret: hides ? [...masks.keys(), ...derived.keys()] : undefined,
  });
  const { extremes, lookUp, census } = inner;
  const ownIndexes = async () => (await inner.indexes?.()) ?? [];

  return {
    ...partsOf(inner),
    extremes: extremes && ((...given) => quietly(extremes(...given))),
    lookUp: lookUp && ((...given) => quietly(lookUp(...given))),
    schema: inner.schema && ((engine) => definition.schema(engine)),
    indexes: async () =>
      (await ownIndexes()).filter(({ unique, columns }) => !(unique && columns.some(definition.isBlank, definition))),

    async describe(named) {
      const description = await quietly(inner.describe(named));
      names = description.columns.map(({ name }) => name);
      const rules = rulesFor(description, wanted, options);
      for (const [name, { kind }] of rules) masks.set(name, kind);
      await definition.review(context.warn);
      if (!hides) return description;
      const [corrupt, [first = '']] = [corruptColumn(options, description), masks.keys()];
      if (corrupt && !masks.has(corrupt)) derived.set(corrupt, first);
      const retyped = pickColumns(description, wanted).filter(isRetyped);
      const columns = description.columns.map((column) => {
        const [rule, read] = [rules.get(column.name), retyped.find(({ stored }) => stored === column)?.offered];
        return rule ? maskedColumn(column, (read ?? column).type, rule, wanted) : column;
      });
      const shaped = { columns: description.columns, indexes: ownIndexes, masks, derived: new Set(derived.keys()) };
      return { ...description, columns, formats: [], shaped };
    },

    async split(selection) {
      const { name } = selection.columns.find((column) => derived.has(column.name)) ?? {};
      if (name === undefined) return quietly(inner.split(beneath(selection)));
      throw invalidJob(
        `option mask: column "${name}" is made from the masked "${derived.get(name)}", and would give it away. ` +
          'Mask it too, or leave it out with columns.',
      );
    },

    async *read(selection, range, state) {
      const rules = selection.columns.map((column) => ruleOf(column, hashes));
      const columns = selection.columns.map(({ name }) => name);
      try {
        for await (const batch of mapFields(inner.read(beneath(selection), range, state), rules, selection.lenient))
          yield hides && batch.problems
            ? { ...batch, problems: discreetProblems(batch.problems, selection.columns) }
            : batch;
      } catch (error) {
        throw hides ? discreetError(error, columns, true) : error;
      }
    },

    // Of a masked column, the source can only say how many values it has.
    census:
      census &&
      (async (selection, figures) => {
        const asked = figures.filter(({ column, measure }) => {
          const kind = maskKindOf(column);
          return !kind || (kind !== 'null' && measure === 'present');
        });
        const own = asked.map(({ column, measure }) => ({ column: unmasked(column), measure }));
        const found = await quietly(census(beneath(selection), own));
        return found && { ...found, totals: figures.map((figure) => found.totals[asked.indexOf(figure)]) };
      }),
  };
}
