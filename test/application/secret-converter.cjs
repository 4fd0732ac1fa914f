// Converters that the default ones cannot read.
const { DefaultFailureConverter, defaultPayloadConverter } = require('@temporalio/common');

const reversed = (bytes) => bytes && Uint8Array.from(bytes).reverse();
const turned = ({ metadata, data }) => ({ metadata: { encoding: reversed(metadata.encoding) }, data: reversed(data) });

exports.payloadConverter = {
  toPayload: (value) => turned(defaultPayloadConverter.toPayload(value)),
  fromPayload: (payload) => defaultPayloadConverter.fromPayload(turned(payload)),
};
exports.failureConverter = new DefaultFailureConverter({ encodeCommonAttributes: true });
