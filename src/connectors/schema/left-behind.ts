import { CARRIED, type Extra } from './model.js';

const LISTED = 1000;

const isCarried = ({ kind }: Extra) => CARRIED.some((carried) => carried === kind);

/** What not even `copySchema` carries, by name. */
export function neverCarried(extras: readonly Extra[]): string[] {
  const onTable = ({ kind, of }: Extra) => (kind === 'view' || kind === 'routine' || !of.name ? '' : ` on ${of.name}`);
  const names = extras
    .filter((extra) => !isCarried(extra))
    .map((extra) => `${extra.kind} ${extra.name}${onTable(extra)}`);
  return [...new Set(names)].sort();
}

export function leavesBehind(names: readonly string[]): string {
  const more = names.length > LISTED ? `; and ${names.length - LISTED} more` : '';
  return `copySchema leaves behind: ${names.slice(0, LISTED).join('; ')}${more}`;
}

/** The one warning of a job without `copySchema`, if it leaves out anything that this would carry. */
export function withoutSchema(extras: readonly Extra[], copiesIndexes: boolean, subject: string): string | undefined {
  const counts = new Map<string, number>();
  for (const { kind } of extras) {
    if (copiesIndexes && (kind === 'primary key' || kind === 'plain index')) continue;
    const shown = kind.replace('plain ', '');
    counts.set(shown, (counts.get(shown) ?? 0) + 1);
  }
  const parts = CARRIED.flatMap((kind) => {
    const count = counts.get(kind);
    return count ? `${count} ${kind}${count === 1 ? '' : kind === 'index' ? 'es' : 's'}` : [];
  });
  return parts.length > 0
    ? `${subject} will not have the source's ${parts.join(', ')}; copySchema carries them`
    : undefined;
}
