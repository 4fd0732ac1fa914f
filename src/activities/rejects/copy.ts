// Copies a partition under `maxRejects`.
import type { RowStream, Sink } from '../../connectors/contract.js';
import type { Endpoint } from '../../connectors/route.js';
import { conversionRule } from '../../connectors/rows/convert-fields.js';
import { encodeRows } from '../../connectors/rows/copy-text.js';
import { mapFields } from '../../connectors/rows/map-fields.js';
import { badData, TransferError } from '../../job/errors.js';
import { labelOf } from '../../job/label.js';
import { type Counts, type Loaded, NO_COUNTS, tooManyRejects } from '../../job/steps.js';
import { formatTimestamp } from '../../job/values/temporal.js';
import type { Store } from '../details.js';
import { type CopyAttempt, counted, type PartitionTask } from '../rows.js';
import { Naming } from './naming.js';
import type { Unfit } from './sieve.js';
import { sifted } from './sifting.js';
import { Spool } from './spool.js';
import { REJECT_COLUMNS, withStore } from './store.js';

const SHOWN = 3;

/** One reading of the partition. */
class Pass {
  readonly rows: RowStream;
  readonly spool = new Spool();
  readonly #naming: Naming;
  readonly #samples: string[] = [];
  unfit = 0;

  constructor(
    read: Endpoint,
    private readonly write: Endpoint,
    private readonly task: PartitionTask,
    private readonly attempt: CopyAttempt,
  ) {
    this.#naming = new Naming(read, task.details, attempt);
    const batches = sifted(read, write, task, attempt, (row) => this.#reject(row));
    this.rows = counted(batches, task.details, attempt);
  }

  /** Whether it has seen what the attempt did whose rows count. */
  agreesWith({ rows, rejected, bytes }: Counts): boolean {
    const own = this.rows.counts();
    return own.rows === rows && own.rejected === rejected && own.bytes === bytes;
  }

  /** Warns of the first few, and returns one of them. */
  report(): string | undefined {
    for (const sample of this.#samples) this.attempt.warn(`write: a row was left out: ${sample}`);
    return this.#samples[0];
  }

  async #reject(row: Unfit): Promise<void> {
    const { rejects, sink } = this.task.details;
    const origin = await this.#naming.origin(row);
    const said = `${row.reason} (${origin})`;
    if (++this.unfit > (rejects?.most ?? 0)) throw badData(`${tooManyRejects(rejects?.most ?? 0)} The last: ${said}`);
    if (this.unfit <= SHOWN) this.#samples.push(said);
    if (!rejects?.store) return;
    const values = this.#naming.values(row).map((value, at) => [sink.columns[at]?.source, value]);
    const now = formatTimestamp(BigInt(Date.now()) * 1_000_000n, true);
    const texts = [this.attempt.run.workflowId, labelOf(this.write.options) ?? null, origin, row.reason];
    const fields = [
      ...texts.map((text) => text?.replaceAll('\0', '\\0') ?? null),
      JSON.stringify(Object.fromEntries(values)),
      now,
    ];
    const at = (source: string) => REJECT_COLUMNS.findIndex(({ name }) => name === source);
    await this.spool.add(encodeRows([rejects.store.plan.columns.map(({ source }) => fields[at(source)] ?? null)]));
  }
}

async function keep(write: Endpoint, { plan }: Store, task: PartitionTask, spool: Spool, attempt: CopyAttempt) {
  const rules = plan.columns.map(({ source, name, type }) =>
    conversionRule(name, REJECT_COLUMNS.find((column) => column.name === source)?.type ?? type, type, true),
  );
  const rows = counted(mapFields(spool.batches(), rules), { sink: plan }, { ...attempt, progress() {} });
  return withStore(write, { ...attempt, sharedFor: undefined }, (store) => store.load(plan, task.index, rows));
}

const changed = () =>
  new TransferError('StagingLost', 'a partition that was read twice gave other rows, so its rejects are not known');

/** The rejects are staged after the rows, and only from a reading that gave the rows which count. */
export async function copyWithRejects(
  read: Endpoint,
  write: Endpoint,
  sink: Sink,
  task: PartitionTask,
  attempt: CopyAttempt,
): Promise<Loaded> {
  const { details, index } = task;
  const store = details.rejects?.store;
  let pass = new Pass(read, write, task, attempt);
  try {
    const loaded = await sink.load(details.sink, index, pass.rows);
    if (!pass.agreesWith(loaded)) {
      // Rows that have committed must never start over.
      if (details.sink.commitsInLoad) return loaded;
      await pass.spool.close();
      pass = new Pass(read, write, task, attempt);
      if (loaded.rejected > 0 || details.verify) {
        for await (const _ of pass.rows);
        if (!pass.agreesWith(loaded)) throw changed();
      }
    }
    const example = pass.report();
    const own = { ...loaded, checksum: loaded.checksum ?? pass.rows.counts().checksum };
    // The first partition gives the store its columns, also if nothing is rejected.
    if (!store || (pass.unfit === 0 && index > 0))
      return pass.unfit > 0 ? { ...own, aside: { ...NO_COUNTS, rows: pass.unfit, example } } : own;
    const aside = await keep(write, store, task, pass.spool, attempt);
    if (aside.rows !== pass.unfit) throw changed();
    return { ...own, aside: { ...aside, example } };
  } finally {
    await pass.spool.close();
  }
}
