import { about, invalidJob } from '../../job/errors.js';
import type { Json } from '../../job/json.js';
import type { Parsed } from '../../job/options/bag.js';
import type { fileReadOptions } from '../../job/options/files.js';
import type { Partition } from '../../job/steps.js';
import { matchColumn } from '../../job/types/columns.js';
import { parseSchema } from '../../job/types/ddl.js';
import type { Column } from '../../job/types/logical.js';
import { conversion } from '../../job/values/convert.js';
import { parser } from '../../job/values/parse.js';
import type { Batch, Description, Selection, Source, Split } from '../contract.js';
import { arrangeFields } from '../rows/arrange-fields.js';
import { escapeField } from '../rows/copy-text.js';
import { PACKED_FORMAT } from '../rows/packed.js';
import { nameOf } from '../storage/store.js';
import { checkReadable } from './access.js';
import { type FolderValues, folderColumns, folderValues } from './folders.js';
import type { DataFile, FormatReader, Layout, Span } from './format.js';
import { dataFiles } from './listing.js';
import { planAgain, stampOf, whileUnchanged } from './versions.js';
import type { Workspace } from './workspace.js';

type Options = Parsed<typeof fileReadOptions>;

/** One piece of one file, with the values of its folders and the `stampOf` its version. */
type Part = readonly [path: string, size: number, values: FolderValues, span?: Span | null, stamp?: string];

const PIECE_BYTES = { least: 4 * 1024 * 1024, most: 128 * 1024 * 1024 };
/** What opening a file costs, so that small files are spread over partitions too. */
const OPEN_BYTES = 256 * 1024;

/** Puts the file before each row's line. A row of a format without lines has its number. */
async function* located(batches: AsyncIterable<Batch>, path: string, span?: Span | null): AsyncIterable<Batch> {
  const piece = span?.[0] ? ` of its piece ${span.join('–')}` : '';
  let before = 0;
  for await (const batch of batches) {
    const first = before + 1;
    before += batch.rows;
    yield {
      ...batch,
      origin: async (row) => `${path}, ${(await batch.origin?.(row)) ?? `row ${first + row}${piece}`}`,
    };
  }
}

export class FileSource implements Source<Layout> {
  readonly filters = false;
  readonly #schema: readonly Column[] | undefined;
  #files: (DataFile & { readonly values: FolderValues })[] = [];
  #layout: Layout = { columns: [] };

  constructor(
    private readonly options: Options,
    private readonly workspace: Workspace,
    private readonly reader: FormatReader,
  ) {
    this.#schema = options.schema === undefined ? undefined : parseSchema(options.schema, 'schema');
  }

  async describe(): Promise<Description> {
    const { workspace, options } = this;
    const found = new Set<string>();
    for (const path of [options.path].flat()) {
      const files = await dataFiles(workspace.store, workspace.resolve(path), options, workspace.context.warn);
      for (const file of files) {
        // A link in an allowed folder may lead out of it.
        workspace.context.allowPath(file.path);
        if (!found.has(file.path)) this.#files.push({ ...workspace.open(file), values: folderValues(file.relative) });
        found.add(file.path);
      }
      await checkReadable(workspace.store, files);
    }
    const inFolders = folderColumns(this.#files).map((column) => ({
      ...(matchColumn(this.#schema ?? [], column.name) ?? column),
      name: column.name,
    }));
    const schema = this.#schema?.filter(({ name }) => !matchColumn(inFolders, name));
    if (this.#files.length === 0 && !schema)
      throw invalidJob('the data set has no files, so it needs the option schema');
    const layout = await this.reader.describe(this.#files, schema).catch(planAgain);
    this.#layout = layout;
    // As in Spark, a folder's value wins over a column of the same name in its files.
    const columns = [...layout.columns.filter(({ name }) => !matchColumn(inFolders, name)), ...inFolders];
    return { columns, formats: this.reader.packs ? [PACKED_FORMAT] : [] };
  }

  async split({ secret }: Selection): Promise<Split<Layout>> {
    const shown = folderColumns(secret ? this.#files : []).find(({ name }) => secret?.includes(name));
    if (shown)
      throw invalidJob(`option mask: "${shown.name}" is in the names of folders, which plans and messages show`);
    const { numPartitions } = this.options;
    const total = this.#files.reduce((sum, { size }) => sum + size + OPEN_BYTES, 0);
    const rounds = Math.ceil(total / numPartitions / PIECE_BYTES.most);
    const target = Math.max(Math.ceil(total / numPartitions / rounds), PIECE_BYTES.least) || 1;
    const groups: Part[][] = [[]];
    let [filled, rows] = [0, 0];
    for (const file of this.#files) {
      for (const piece of await this.reader.pieces(file, target).catch(planAgain)) {
        if (filled > 0 && filled + piece.bytes > target * 1.1) {
          groups.push([]);
          filled = 0;
        }
        groups.at(-1)?.push([file.path, file.size, file.values, piece.span ?? null, stampOf(file)]);
        filled += piece.bytes + OPEN_BYTES;
        rows += piece.rows ?? Number.NaN;
      }
    }
    const partitions = groups.map((parts): Partition => {
      const [path = 'no files', , , span] = parts[0] ?? [];
      const label = `${nameOf(path)}${span ? ` ${span.join('–')}` : ''}${parts.length > 1 ? ` and ${parts.length - 1} more` : ''}`;
      return { range: parts as unknown as Json, label };
    });
    return {
      partitions,
      concurrency: numPartitions,
      estimatedRows: Number.isNaN(rows) ? undefined : rows,
      state: this.#layout,
    };
  }

  async *read({ columns, format, lenient }: Selection, range: Json, layout: Layout): AsyncIterable<Batch> {
    const { workspace } = this;
    for (const [path, size, values, span, stamp] of range as unknown as Part[]) {
      const folders = new Map(values);
      const stored = layout.columns.filter(
        ({ name }) => !folders.has(name) && columns.some((column) => column.name === name),
      );
      const order = columns.map(({ name }) => stored.findIndex((column) => column.name === name));
      const inOrder = order.every((at) => at >= 0) && new Set(order).size === order.length;
      const wanted = inOrder
        ? order.map((at) => stored[at] as Column)
        : stored.length > 0
          ? stored
          : layout.columns.slice(0, 1);
      try {
        const packed = inOrder && format === PACKED_FORMAT;
        const read = whileUnchanged(workspace.store, { path: workspace.context.allowPath(path), size, stamp }, (file) =>
          this.reader.read(workspace.open(file), span ?? undefined, wanted, layout, packed, lenient),
        );
        const batches = lenient ? located(read, path, span) : read;
        const constant = ({ name, type }: Column) => {
          const value = folders.get(name) ?? null;
          const convert = type.kind === 'binary' ? parser(type) : conversion({ kind: 'text' }, type, true);
          return escapeField(value === null ? null : (convert?.(value) ?? value));
        };
        yield* inOrder
          ? batches
          : arrangeFields(
              batches,
              columns.map((column, at) => ((order[at] ?? -1) >= 0 ? (order[at] as number) : constant(column))),
            );
      } catch (error) {
        throw about(path, error);
      }
    }
  }

  close(): Promise<void> {
    return this.workspace.close();
  }
}
