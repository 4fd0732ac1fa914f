import { describe, test } from 'vitest';
import { conformanceCases } from '../../dist/testing/index.js';

/**
 * Runs the suite, or those cases whose names match `only`. Without a subject, every case is reported as skipped.
 * A subject whose server slows down with each table that it has gives `drop`, for those of a case that has passed.
 */
export function describeConformance(title, subject, only = /./) {
  const written = new Set();
  function write(table) {
    written.add(table);
    return subject.write(table);
  }
  const tidily = (run) => async () => {
    written.clear();
    await run();
    for (const table of written) await subject.drop?.(table);
  };
  describe.skipIf(!subject)(`${title} conformance`, () => {
    for (const { name, gap, run } of conformanceCases(subject ? { ...subject, write } : { sql: true })) {
      if (only.test(name)) test.skipIf(gap)(gap ? `${name} (${gap})` : name, tidily(run));
    }
  });
}
