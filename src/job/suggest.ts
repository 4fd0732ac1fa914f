import { closest, distance } from 'fastest-levenshtein';

/** " Did you mean …?" for the known name nearest to a mistyped one, or nothing when none is near. */
export function suggestion(name: string, known: readonly string[]): string {
  if (known.length === 0) return '';
  const typed = name.toLowerCase();
  const lowered = known.map((candidate) => candidate.toLowerCase());
  const nearest = closest(typed, lowered);
  const near = distance(typed, nearest) <= Math.max(2, Math.floor(typed.length / 3));
  return near ? ` Did you mean "${known[lowered.indexOf(nearest)]}"?` : '';
}
