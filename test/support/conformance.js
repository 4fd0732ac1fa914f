import { describe, test } from 'vitest';
import { conformanceCases } from '../../dist/testing/index.js';

/** Runs the suite, or those cases whose names match `only`. Without a subject, every case is reported as skipped. */
export function describeConformance(title, subject, only = /./) {
  describe.skipIf(!subject)(`${title} conformance`, () => {
    for (const { name, gap, run } of conformanceCases(subject ?? { sql: true })) {
      if (only.test(name)) test.skipIf(gap)(gap ? `${name} (${gap})` : name, run);
    }
  });
}
