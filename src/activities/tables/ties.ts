// Turns the foreign keys and inheritance at both ends into the groups of a job, and each table's place among them.
import type { Tie } from '../../connectors/schema/model.js';
import { groupedBy } from '../../job/grouped.js';
import { type Edge, groupTables } from '../../job/ordering.js';
import type { Effect, Named, Peer } from '../../job/place.js';
import { type Group, nameOf } from '../../job/survey.js';
import type { Server, Surveyed } from './targets.js';

const idOf = ({ schema, name }: Named) => JSON.stringify([schema, name]);
const REMOVING: readonly (Effect | undefined)[] = ['recreate', 'truncate', 'swap', 'remove'];

function childrenOf(ties: readonly Tie[]): Map<string, Named[]> {
  const children = new Map<string, Named[]>();
  for (const { child, parent } of ties) children.get(idOf(parent))?.push(child) ?? children.set(idOf(parent), [child]);
  return children;
}

/** A table's rows include those of its heirs. Where the job copies an heir too, it must not take them twice. */
export function separateHeirs(
  tables: readonly Surveyed[],
  ties: readonly Tie[],
  side: 'read' | 'write',
  warn: (message: string) => void,
): void {
  const heirs = childrenOf(ties.filter(({ inherits }) => inherits));
  const own = (table: Surveyed) => (side === 'read' ? table.entry : table.target);
  const inJob = new Set(tables.flatMap((table) => own(table) ?? []).map(idOf));
  for (const table of heirs.size > 0 ? tables : []) {
    const named = own(table);
    const below = new Set(named && heirs.get(idOf(named)));
    for (const heir of below) for (const next of heirs.get(idOf(heir)) ?? []) below.add(next);
    const others = [...below].filter((heir) => !inJob.has(idOf(heir)));
    if (!named || others.length === below.size) continue;
    table.entry = { ...table.entry, [side]: { ...table.entry[side], inherited: false } };
    if (side === 'read' && others.length > 0)
      warn(
        `read: ${nameOf(named)} is copied without the rows of ${others.map(nameOf).join(', ')}, which inherit from it`,
      );
  }
}

/** Those that the target has now. They may lead through tables outside the job, which get further numbers. */
function presentEdges(tables: readonly Surveyed[], ties: readonly Tie[]): Edge[] {
  const numbers = new Map(tables.flatMap(({ target }, at) => (target ? [[idOf(target), at] as const] : [])));
  let next = tables.length;
  const numberOf = (table: Named) => numbers.get(idOf(table)) ?? (numbers.set(idOf(table), next) && next++);
  const children = childrenOf(ties);
  const removing = new Set(
    tables.flatMap(({ target, effect }) => (target && REMOVING.includes(effect) ? idOf(target) : [])),
  );
  const cascading = new Set(
    tables.flatMap(({ target, effect }) =>
      target && (effect === 'truncate' || effect === 'remove') ? idOf(target) : [],
    ),
  );
  for (const id of cascading) for (const child of children.get(id) ?? []) cascading.add(idOf(child));
  return ties.flatMap(({ child, parent }) => {
    const binds = removing.has(idOf(parent)) || cascading.has(idOf(parent));
    const edge = { child: numberOf(child), parent: numberOf(parent), binds };
    return binds || (edge.child < tables.length && edge.parent < tables.length) ? edge : [];
  });
}

/** Those that `copySchema` will make. */
function futureEdges(tables: readonly Surveyed[], ties: readonly Tie[]): Edge[] {
  const numbers = new Map(tables.map(({ entry }, at) => [idOf(entry), at]));
  return ties.flatMap((tie) => {
    const [child, parent] = [numbers.get(idOf(tie.child)), numbers.get(idOf(tie.parent))];
    return child !== undefined && parent !== undefined && tables[child]?.built ? { child, parent } : [];
  });
}

/** By the id of a table at the source. */
function namesakesOf(tables: readonly Surveyed[], ties: readonly Tie[]): Map<string, Named[]> {
  const bare = ({ name }: Named) => name.toLowerCase().replace(/[\W_]/g, '');
  const inJob = new Set(tables.map(({ entry }) => idOf(entry)));
  const targets = groupedBy(
    tables.flatMap((table) => table.target ?? []),
    bare,
  );
  const found = new Map<string, Named[]>();
  for (const { child, parent } of ties) {
    const others = !inJob.has(idOf(parent)) && targets.get(bare(parent));
    if (others) found.set(idOf(child), [...(found.get(idOf(child)) ?? []), ...others]);
  }
  return found;
}

/** Groups the tables of one server, by their positions in `tables`, and gives each its place. */
export function arrange(tables: readonly Surveyed[], server: Server, source: readonly Tie[], atomic: boolean): Group[] {
  const future = futureEdges(tables, source);
  const edges = [...presentEdges(tables, server.ties), ...future].filter(({ child, parent }) => child !== parent);
  const groups = groupTables(tables.length, edges, atomic ? 'all' : server.joins ? 'bound' : 'none');
  const groupOf = new Map(groups.flatMap((group) => group.members.map((member) => [member, group] as const)));
  const peers = tables.map(() => new Map<number, Peer>());
  const meet = (own: number, other: number) => {
    const { entry, target, effect, built } = tables[other] ?? {};
    const together = groupOf.get(own) === groupOf.get(other) || undefined;
    if (entry && target && effect)
      peers[own]?.set(other, { source: { schema: entry.schema, name: entry.name }, target, effect, built, together });
  };
  for (const { child, parent } of edges) {
    meet(child, parent);
    if (groupOf.get(child) === groupOf.get(parent)) meet(parent, child);
  }
  const effectsOf = ({ members }: Group) => [...new Set(members.flatMap((member) => tables[member]?.effect ?? []))];
  const shared = new Map(groups.map((group) => [group.members, effectsOf(group)]));
  const namesakes = namesakesOf(tables, source);
  for (const [at, table] of tables.entries()) {
    const { members = [], after } = groupOf.get(at) ?? {};
    const held = !table.direct && (atomic || members.length > 1 || after !== undefined);
    const own = [...(peers[at]?.values() ?? [])];
    const several = members.length > 1 && { effects: shared.get(members) };
    table.entry = {
      ...table.entry,
      place: {
        ...(own.length > 0 && { peers: own }),
        ...(held && { held }),
        ...several,
        namesakes: namesakes.get(idOf(table.entry)),
      },
    };
  }
  const linking = new Set(future.map(({ child }) => groupOf.get(child)));
  return groups.map((group) => (linking.has(group) ? { ...group, links: true } : group));
}
