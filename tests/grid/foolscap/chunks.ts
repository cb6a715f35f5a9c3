import fc from 'fast-check';

export const chunkSizes = fc.array(
  fc.oneof(fc.integer({ min: 1, max: 4 }), fc.integer({ min: 1, max: 5000 })),
  {
    minLength: 1,
  },
);

/** Cuts `bytes` into pieces of these sizes, taken in turn. */
export function* inChunks(bytes, sizes) {
  for (let at = 0, turn = 0; at < bytes.length; turn++) {
    yield bytes.subarray(at, (at += sizes[turn % sizes.length]));
  }
}
