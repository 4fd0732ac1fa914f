import { choice, names, scalar, words } from './fields.js';

/** Read options for incremental loads. */
export const bookmarkOptions = {
  jobBookmarkOption: choice(['enable', 'pause', 'disable'], {
    'job-bookmark-enable': 'enable',
    'job-bookmark-pause': 'pause',
    'job-bookmark-disable': 'disable',
  })
    .optional()
    .describe('`pause` reads the new rows but keeps the bookmark where it is. Default: `enable` if there are keys.'),
  jobBookmarkKeys: names()
    .optional()
    .describe('The columns of the key, compared in this order. Default: the primary key.'),
  jobBookmarkKeysSortOrder: choice(['asc', 'desc'], { ascending: 'asc', descending: 'desc' })
    .default('asc')
    .describe('The direction in which the key moves as rows are added.'),
  jobBookmarkLookback: scalar()
    .optional()
    .describe(
      'Reads again from this far behind the bookmark: a duration, or a number for a numeric key. Needs `upsert`.',
    ),
  jobBookmarkName: words().optional().describe('Default: made from the names of the source and the target.'),
  transformation_ctx: words().optional().describe("Glue's name for `jobBookmarkName`."),
};
