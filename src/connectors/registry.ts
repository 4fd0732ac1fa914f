import { clickhouse } from './clickhouse/connector.js';
import type { Connector } from './contract.js';
import { fileConnectors } from './files/connector.js';
import { inline } from './inline/connector.js';
import { mysql } from './mysql/connector.js';
import { oracle } from './oracle/connector.js';
import { postgres } from './postgres/connector.js';
import { redshift } from './redshift/connector.js';
import { sqlite } from './sqlite/connector.js';
import { sqlserver } from './sqlserver/connector.js';

/** The first connector that claims a side's options serves it. */
export const builtInConnectors: readonly Connector[] = [
  inline,
  postgres,
  mysql,
  sqlite,
  clickhouse,
  redshift,
  oracle,
  sqlserver,
  ...fileConnectors,
];

export { withoutCodec } from './files/compression.js';
export { formatByName } from './files/connector.js';
export { dataFiles } from './files/listing.js';
