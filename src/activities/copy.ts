import type { Sink } from '../connectors/contract.js';
import { openSink, openSource } from '../connectors/open.js';
import type { Endpoint } from '../connectors/route.js';
import type { Loaded } from '../job/steps.js';
import { copyWithRejects } from './rejects/copy.js';
import { namingTheRow, type Search } from './rejects/search.js';
import { type CopyAttempt, type OnFailure, type PartitionTask, rowsOf } from './rows.js';
import { at } from './sides.js';

export type { CopyAttempt, PartitionTask };

async function copyAll(
  read: Endpoint,
  sink: Sink,
  task: PartitionTask,
  attempt: CopyAttempt,
  onFailure: OnFailure,
): Promise<Loaded> {
  const { source } = await at('read', read, () => openSource(read, attempt));
  try {
    const { details, index } = task;
    const open = () => rowsOf(source, read, task, attempt, onFailure);
    const loaded = await sink.load(details.sink, index, open());
    if (!details.verify || loaded.checksum !== undefined) return loaded;
    // The sink kept no checksum of the attempt that won, so the source has to give it again.
    const again = open();
    for await (const _ of again);
    return { ...loaded, checksum: again.counts().checksum };
  } finally {
    await source.close();
  }
}

/** Streams one partition from the source into staging. */
export function copyPartition(
  read: Endpoint,
  write: Endpoint,
  task: PartitionTask,
  attempt: CopyAttempt,
): Promise<Loaded> {
  const { details, range } = task;
  const search: Search = { read: () => read, write, details, range: { of: range } };
  const onFailure: OnFailure = (batch, before) => {
    search.failed = { batch, before };
  };
  const copy = async () => {
    const sink = openSink(write, attempt);
    try {
      return await (details.rejects
        ? copyWithRejects(read, write, sink, task, attempt)
        : copyAll(read, sink, task, attempt, onFailure));
    } finally {
      await sink.close();
    }
  };
  return namingTheRow(search, attempt, () => at('write', write, copy));
}
