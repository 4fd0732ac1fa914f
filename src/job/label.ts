import { type Job, type OptionBag, optionOf, textOptionOf } from './job.js';

/** Fits text on one line of Temporal's web UI, whose summaries are limited to 400 bytes. */
export function oneLine(text: string, length = 120): string {
  const characters = [...text.replace(/\s+/g, ' ').trim()];
  let kept = characters.slice(0, length);
  while (encodeURIComponent(JSON.stringify(kept.join(''))).replace(/%../g, '_').length > 380) kept = kept.slice(0, -8);
  return kept.length < characters.length ? `${kept.join('')}…` : kept.join('');
}

/** What one side of a job reads or writes, without its URL. */
export function labelOf(options: OptionBag): string | undefined {
  const path = optionOf(options, 'path');
  const named = textOptionOf(options, 'dbtable') || (path ? String(path).replace(/\/\/[^/]*@/, '//') : undefined);
  if (named) return oneLine(named, 60);
  if (optionOf(options, 'query')) return 'query';
  return optionOf(options, 'rows') ? 'inline rows' : undefined;
}

export function summaryOf(job: Job): string {
  return oneLine(
    `${labelOf(job.read) ?? ('tables' in job ? 'tables' : 'source')} → ${labelOf(job.write) ?? 'target'}`,
    130,
  );
}
