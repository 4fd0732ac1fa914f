import { describe, test } from 'vitest';
import { conformanceCases } from '../../dist/testing/index.js';

export function describeConformance(title, subject) {
  describe(`${title} conformance`, () => {
    for (const { name, gap, run } of conformanceCases(subject)) {
      test.skipIf(gap)(gap ? `${name} (${gap})` : name, run);
    }
  });
}
