// AssemblyScript. kernel.ts lays out the memory that these addresses point into.

// A product in GF(256) is the sum of the products of the byte's two nibbles, each looked up in a table.
function times(bytes: v128, low: v128, high: v128): v128 {
  const nibble = i8x16.splat(15);
  return v128.xor(
    i8x16.swizzle(low, v128.and(bytes, nibble)),
    i8x16.swizzle(high, v128.and(i16x8.shr_u(bytes, 4), nibble)),
  );
}

/**
 * Writes to `output` the sum of `count` inputs, each times its byte of `factors`. The inputs lie end to
 * end, and `length` is a multiple of 64. `tables` holds 32 bytes for each factor.
 */
export function combine(
  tables: usize,
  factors: usize,
  inputs: usize,
  count: usize,
  length: usize,
  output: usize,
): void {
  for (let at: usize = 0; at < length; at += 64) {
    let a = i8x16.splat(0);
    let b = a;
    let c = a;
    let d = a;
    let input = inputs + at;
    for (let index: usize = 0; index < count; index++) {
      const table = tables + ((load<u8>(factors + index) as usize) << 5);
      const low = v128.load(table);
      const high = v128.load(table, 16);
      a = v128.xor(a, inline.always(times(v128.load(input), low, high)));
      b = v128.xor(b, inline.always(times(v128.load(input, 16), low, high)));
      c = v128.xor(c, inline.always(times(v128.load(input, 32), low, high)));
      d = v128.xor(d, inline.always(times(v128.load(input, 48), low, high)));
      input += length;
    }
    v128.store(output + at, a);
    v128.store(output + at, b, 16);
    v128.store(output + at, c, 32);
    v128.store(output + at, d, 48);
  }
}
