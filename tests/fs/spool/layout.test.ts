import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { Layout } from '#fs/spool/layout.js';

const small = fc.nat(40);
const operation = fc.oneof(
  fc.record({ offset: small, length: fc.integer({ min: 1, max: 15 }) }),
  fc.record({ truncate: small }),
);

test('a layout says for each byte where its newest value is', () => {
  const agrees = (baseSize, operations, start, count) => {
    const layout = new Layout(baseSize);
    const model = Array.from({ length: baseSize }, () => 'base');
    let position = 0;
    for (const step of operations) {
      if ('truncate' in step) {
        layout.truncate(step.truncate);
        model.length = step.truncate;
        continue;
      }
      layout.write({ ...step, file: 'file', position });
      for (let index = 0; index < step.length; index++) model[step.offset + index] = position++;
    }
    const found = layout
      .pieces(start, count)
      .flatMap((piece) =>
        Array.from({ length: piece.length }, (_, at) =>
          piece.from === 'spool' ? piece.position + at : piece.from,
        ),
      );
    assert.equal(layout.size, model.length);
    assert.deepEqual(found, Array.from(model, (source) => source ?? 'zeros').slice(start, start + count));
  };
  fc.assert(fc.property(small, fc.array(operation), small, fc.nat(60), agrees), { seed: 1, numRuns: 1000 });
});
