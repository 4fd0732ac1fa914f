import { Readable } from 'node:stream';
import type * as Sdk from '@aws-sdk/client-s3';
import { type FailureType, messageOf, TransferError } from '../../job/errors.js';
import type { Parsed } from '../../job/options/bag.js';
import type { s3Options } from '../../job/options/files.js';
import type { Context } from '../contract.js';
import { codeOf, connectFailure } from '../sql/network-errors.js';
import { readText, type Store, type StoredFile } from './store.js';

export type S3Options = Parsed<typeof s3Options>;

/** With S3's 10,000 parts, this allows a file of 160 GiB. */
const PART_BYTES = 16 * 1024 * 1024;
/** The most that one request copies. */
const COPY_BYTES = 5 * 1024 ** 3;

function address(path: string): { Bucket: string; Key: string } {
  const [, Bucket = '', Key = ''] = /^s3[an]?:\/\/([^/]+)\/?(.*)$/is.exec(path) ?? [];
  return { Bucket, Key };
}

const statusOf = (error: unknown) => (error as Partial<Sdk.S3ServiceException>).$metadata?.httpStatusCode;

function translate(error: unknown, path: string): unknown {
  if (error instanceof TransferError || !(error instanceof Error)) return error;
  const status = statusOf(error);
  if (/Credentials|InvalidAccessKeyId|SignatureDoesNotMatch|ExpiredToken/.test(error.name))
    return new TransferError('LoginFailed', `${path}: ${messageOf(error)}`);
  if (status === undefined) return /^E[A-Z_]+$/.test(codeOf(error)) ? connectFailure(error, path) : error;
  const known: Record<number, FailureType> = {
    301: 'InvalidJob',
    400: 'InvalidJob',
    403: 'PermissionDenied',
    404: 'NotFound',
    409: 'Contention',
  };
  return new TransferError(
    error.name === 'RequestTimeout' ? 'ConnectionLost' : (known[status] ?? 'ServerBusy'),
    `${path}: ${error.name}: ${messageOf(error)}`,
  );
}

export class S3Store implements Store {
  readonly renames = false;
  #client: Promise<Sdk.S3> | undefined;

  constructor(
    private readonly options: S3Options,
    private readonly context: Context,
  ) {}

  async list(path: string): Promise<StoredFile[]> {
    const { Bucket, Key } = address(path);
    const root = path.slice(0, path.length - Key.length).replace(/\/?$/, '/');
    const found = (await this.#pages(path, { Bucket, Prefix: Key })).flatMap(({ Contents = [] }) => Contents);
    return found
      .filter(({ Key: key = '' }) => (key === Key || Key === '' || key.startsWith(`${Key}/`)) && !key.endsWith('/'))
      .map(({ Key: key, Size: size = 0 }) => ({ path: root + key, size }));
  }

  async children(path: string): Promise<string[]> {
    const { Bucket, Key } = address(path);
    const Prefix = Key && `${Key}/`;
    const pages = await this.#pages(path, { Bucket, Prefix, Delimiter: '/' });
    const keys = pages.flatMap(({ Contents = [], CommonPrefixes = [] }) => [
      ...Contents.map((object) => object.Key),
      ...CommonPrefixes.map((folder) => folder.Prefix),
    ]);
    return keys.map((key = '') => key.slice(Prefix.length).replace(/\/$/, ''));
  }

  async *read(path: string, start = 0, end?: number): AsyncIterable<Buffer> {
    if (end !== undefined && end <= start) return;
    const Range = start > 0 || end !== undefined ? `bytes=${start}-${end === undefined ? '' : end - 1}` : undefined;
    const { Body } = await this.#call(path, (s3, sending) => s3.getObject({ ...address(path), Range }, sending));
    try {
      yield* Body as Readable;
    } catch (error) {
      throw new TransferError('ConnectionLost', `${path}: ${messageOf(error)}`);
    }
  }

  async write(path: string, bytes: AsyncIterable<Buffer> | Iterable<Buffer>): Promise<void> {
    const { Upload } = await this.context.loadDriver<typeof import('@aws-sdk/lib-storage')>('@aws-sdk/lib-storage');
    await this.#call(path, (client) =>
      new Upload({
        client,
        params: { ...address(path), Body: Readable.from(bytes) },
        partSize: PART_BYTES,
        queueSize: 2,
      }).done(),
    );
  }

  async claim(path: string, text: string): Promise<string> {
    const put = (s3: Sdk.S3) => s3.putObject({ ...address(path), Body: text, IfNoneMatch: '*' });
    const won = await this.#call(path, (s3) =>
      put(s3).then(
        () => true,
        (error) => (statusOf(error) === 412 ? false : Promise.reject(error)),
      ),
    );
    return won ? text : readText(this, path);
  }

  async makeFolder(): Promise<void> {}

  async move(from: string, to: string): Promise<void> {
    const source = address(from);
    const { ContentLength = 0 } = await this.#call(from, (s3) => s3.headObject(source));
    if (ContentLength > COPY_BYTES) return this.write(to, this.read(from));
    const CopySource = `${source.Bucket}/${source.Key.split('/').map(encodeURIComponent).join('/')}`;
    await this.#call(to, (s3, sending) => s3.copyObject({ ...address(to), CopySource }, sending));
  }

  async remove(path: string): Promise<void> {
    const files = (await this.list(path)).values();
    const lane = async () => {
      for (const file of files) await this.#call(file.path, (s3) => s3.deleteObject(address(file.path)));
    };
    await Promise.all(Array.from({ length: 8 }, lane));
  }

  close(): void {
    this.#client?.then(
      (client) => client.destroy(),
      () => {},
    );
  }

  async #pages(path: string, request: Sdk.ListObjectsV2CommandInput): Promise<Sdk.ListObjectsV2CommandOutput[]> {
    const pages: Sdk.ListObjectsV2CommandOutput[] = [];
    do {
      const ContinuationToken = pages.at(-1)?.NextContinuationToken;
      pages.push(await this.#call(path, (s3, sending) => s3.listObjectsV2({ ...request, ContinuationToken }, sending)));
    } while (pages.at(-1)?.IsTruncated);
    return pages;
  }

  async #call<Result>(
    path: string,
    send: (s3: Sdk.S3, sending: { abortSignal: AbortSignal }) => Promise<Result>,
  ): Promise<Result> {
    const { endpoint, region, accessKeyId, secretAccessKey = '', sessionToken } = this.options;
    this.#client ??= this.context.loadDriver<typeof Sdk>('@aws-sdk/client-s3').then(
      ({ S3 }) =>
        new S3({
          endpoint,
          region: region ?? process.env.AWS_REGION ?? process.env.AWS_DEFAULT_REGION ?? 'us-east-1',
          credentials: accessKeyId === undefined ? undefined : { accessKeyId, secretAccessKey, sessionToken },
          forcePathStyle: endpoint !== undefined,
          followRegionRedirects: true,
          // Other stores than Amazon's often refuse the newer checksums.
          requestChecksumCalculation: endpoint ? 'WHEN_REQUIRED' : 'WHEN_SUPPORTED',
        }),
    );
    try {
      return await send(await this.#client, { abortSignal: AbortSignal.any([this.context.signal]) });
    } catch (error) {
      throw translate(error, path);
    }
  }
}
