import { flag, integer, words } from './fields.js';

/** Both are checked before anything is published. */
export const verifyOptions = {
  verify: flag()
    .default(false)
    .describe("Reads the staged rows back, and compares them with what was sent and with the source's own figures."),
  minRows: integer(0, Number.MAX_SAFE_INTEGER).default(0).describe('Fails the job if the source gave fewer rows.'),
};

export const rejectOptions = {
  maxRejects: integer(0, Number.MAX_SAFE_INTEGER)
    .default(0)
    .describe('Leaves out up to this many rows that do not fit the target. One more fails the job.'),
  rejectsTable: words()
    .optional()
    .describe("A table on the target's connection, to which those rows are added with their reasons."),
  rejectsPath: words()
    .optional()
    .describe(
      "A folder to which they are added instead, as JSON lines unless its name has another format's extension.",
    ),
};

/** Write options that mean the same for every target. */
export const proofOptions = { ...verifyOptions, ...rejectOptions };
