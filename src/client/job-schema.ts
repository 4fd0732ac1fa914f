import type { z } from 'zod';
import type { Connector } from '../connectors/contract.js';
import { builtInConnectors } from '../connectors/registry.js';
import type { Side } from '../job/errors.js';
import type { Shape } from '../job/options/bag.js';
import { proofOptions } from '../job/options/proof.js';
import { selectionOptions } from '../job/options/selection.js';
import {
  loginOptions,
  routingOptions,
  sqlReadOptions,
  sqlSessionOptions,
  sqlWriteOptions,
} from '../job/options/sql.js';
import { retrySettings, timeoutSettings } from '../job/policy-settings.js';

type Schema = Record<string, unknown>;

/** By the label of an option's field. Numbers and booleans may be given as strings. */
const BY_LABEL: Readonly<Record<string, Schema>> = {
  boolean: { type: ['boolean', 'string'] },
  integer: { type: ['integer', 'string'] },
  list: { type: ['array', 'string'] },
  'text or list': { type: ['array', 'string'] },
  'text or secret': { type: ['string', 'number', 'object'], properties: { secret: { type: 'string' } } },
  filter: { type: ['object', 'string'] },
  masks: { type: 'object' },
};

export function metaOf(field: z.ZodType | undefined): { label?: string; choices?: string[]; synonyms?: string[] } {
  const { innerType, in: input } = (field?.def ?? {}) as { innerType?: z.ZodType; in?: z.ZodType };
  return field?.meta()?.label || !(innerType ?? input) ? ({ ...field?.meta() } as object) : metaOf(innerType ?? input);
}

/** Keys ignore case, which a schema cannot say, so it completes and describes them and leaves refusing to rowferry. */
function bag(shapes: readonly { shape: Shape }[]): Schema {
  const properties: Record<string, Schema> = {};
  for (const [key, field] of shapes.flatMap(({ shape }) => Object.entries(shape))) {
    const { label = '', choices = [] } = metaOf(field);
    const known = properties[key];
    const examples = [...new Set([...((known?.examples as string[]) ?? []), ...choices])];
    const own = { description: field.description, ...(BY_LABEL[label] ?? { type: ['string', 'number', 'boolean'] }) };
    properties[key] = { ...own, ...known, ...(examples.length > 0 && { examples }) };
  }
  return { type: 'object', properties };
}

function settings(described: Readonly<Record<string, { readonly description: string }>>): Schema {
  return {
    type: 'object',
    properties: Object.fromEntries(Object.entries(described).map(([key, { description }]) => [key, { description }])),
  };
}

/** All the options of one side. `owner` is the connector that has them, unless they are common to several. */
export function shapesOf(side: Side, connectors: readonly Connector[] = []): { owner?: string; shape: Shape }[] {
  const common = side === 'read' ? [sqlReadOptions, selectionOptions] : [sqlWriteOptions, proofOptions];
  return [
    ...[loginOptions, routingOptions, sqlSessionOptions, ...common].map((shape) => ({ shape })),
    ...[...connectors, ...builtInConnectors].map(({ name, options }) => ({
      owner: name,
      shape: { ...options.connection, ...options[side] },
    })),
  ];
}

/** A JSON Schema for job files, made from the options' definitions. */
export function jobSchema(connectors: readonly Connector[] = []): Schema {
  const sides = { read: { $ref: '#/definitions/read' }, write: { $ref: '#/definitions/write' } };
  const patterns = { type: ['array', 'string'], items: { type: 'string' } };
  const tables = {
    include: patterns,
    exclude: patterns,
    atomic: { description: 'Publishes all tables at once, or none.', ...BY_LABEL.boolean },
    overrides: { type: 'object', additionalProperties: { type: 'object', properties: sides } },
  };
  return {
    $schema: 'http://json-schema.org/draft-07/schema#',
    title: 'rowferry job',
    type: 'object',
    properties: {
      ...sides,
      tables: { description: 'Copies many tables.', type: ['object', 'array', 'string'], properties: tables },
      retry: settings(retrySettings),
      timeouts: settings(timeoutSettings),
      maxConnections: { description: 'The most partitions that run at once.', ...BY_LABEL.integer },
      scheduledTime: { description: 'What {{scheduledTime}} stands for.', type: 'string' },
      timeZone: { description: 'The zone of {{scheduledDate}}.', type: 'string' },
    },
    definitions: {
      read: bag(shapesOf('read', connectors)),
      write: bag(shapesOf('write', connectors)),
    },
  };
}
