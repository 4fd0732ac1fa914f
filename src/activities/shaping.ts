// Where aliases, masks and a transform meet what a sink does with the source's filter, keys and definition.
import type { Description, Offer, SinkPlan } from '../connectors/contract.js';
import type { Picked } from '../connectors/shaping/pick.js';
import { invalidJob } from '../job/errors.js';
import { type Condition, testsOf } from '../job/filter.js';

/** The first name under which each of the source's columns is offered. */
const namesOf = (picked: readonly Picked[]) =>
  new Map(picked.toReversed().map(({ stored, offered }) => [stored.name, offered.name]));

/** A column that is not copied, and whose name another has taken. */
function shadowed(picked: readonly Picked[], names: readonly string[]): string | undefined {
  const copied = namesOf(picked);
  return names.find((name) => !copied.has(name) && picked.some(({ offered }) => offered.name === name));
}

/** Why the target cannot tell which of its rows the filter would pick. */
function hidesFilter({ shaped }: Description, picked: readonly Picked[], filter: Condition): string | undefined {
  if (shaped?.transform) return 'a transform may have changed what it tests';
  const tested = testsOf(filter).map(({ column }) => column.name);
  const [masked, lost] = [
    tested.find((name) => shaped?.masks.has(name) || shaped?.derived.has(name)),
    shadowed(picked, tested),
  ];
  return masked ? `its column "${masked}" is masked` : lost && `its column "${lost}" is not copied`;
}

function renamedFilter(filter: Condition, names: ReadonlyMap<string, string>): Condition {
  if ('of' in filter) return { ...filter, of: filter.of.map((operand) => renamedFilter(operand, names)) };
  return { ...filter, column: { ...filter.column, name: names.get(filter.column.name) ?? filter.column.name } };
}

function refuseTwoMeanings({ columns }: Description, picked: readonly Picked[]): void {
  const names = namesOf(picked);
  const twice = picked.find(({ stored, offered }) => names.get(stored.name) !== offered.name)?.stored.name;
  const taken = shadowed(
    picked,
    columns.map(({ name }) => name),
  );
  const problem = twice
    ? `columns lists "${twice}" twice`
    : taken && `columns leaves out "${taken}" and gives its name to another`;
  if (problem) throw invalidJob(`copySchema cannot follow the definition, since ${problem}. Use copyIndexes instead.`);
}

/** Puts an offer that speaks of the source's columns into the names under which they are offered. */
export function underAliases(offer: Offer, description: Description, picked: readonly Picked[]): Offer {
  const { filter, indexes, schema } = offer;
  const names = namesOf(picked);
  const shaped = description.shaped?.transform ? undefined : description.shaped;
  const masks = picked.flatMap(({ stored, offered }) => {
    const mask = shaped?.masks.get(stored.name);
    return mask ? [[offered.name, mask] as const] : [];
  });
  return {
    ...offer,
    names,
    masks: new Map(masks),
    derived: picked.filter(({ stored }) => shaped?.derived.has(stored.name)).map(({ offered }) => offered.name),
    filter: filter && !hidesFilter(description, picked, filter) ? renamedFilter(filter, names) : undefined,
    indexes: async () =>
      ((await indexes?.()) ?? [])
        .filter(({ columns }) => columns.every((name) => names.has(name)))
        .map((index) => ({ ...index, columns: index.columns.map((name) => String(names.get(name))) })),
    schema:
      schema &&
      (async (engine) => {
        const found = await schema(engine);
        if (found) refuseTwoMeanings(description, picked);
        return found;
      }),
  };
}

/** A sink that was not told the filter would delete rows outside it. */
export function refuseUnscoped(
  description: Description,
  picked: readonly Picked[],
  sink: SinkPlan,
  filter?: Condition,
) {
  const problem = sink.keyColumns && filter && hidesFilter(description, picked, filter);
  if (problem)
    throw invalidJob(
      `only rows within the filter may be deleted, but ${problem}. Use replaceWhere, which tests the target's columns.`,
    );
}
