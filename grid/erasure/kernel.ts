import { readFileSync } from 'node:fs';
import { multiply } from './field.js';

// Node's types leave WebAssembly to the DOM library.
declare const WebAssembly: {
  Module: new (code: Uint8Array) => object;
  Instance: new (module: object) => { exports: Kernel };
};

interface Kernel {
  readonly memory: { readonly buffer: ArrayBuffer };
  combine(tables: number, row: number, inputs: number, count: number, length: number, output: number): void;
}

// The kernel's memory, which asconfig.json sizes: nibble tables, the matrix, then a stripe of every block.
const TABLES = 1024;
const MATRIX = TABLES + 256 * 32;
const STRIPES = MATRIX + 256 * 256;
/** Small enough to stay in the processor's cache. */
const STRIPES_SIZE = 128 * 1024;
const STEP = 64;

let loaded: { kernel: Kernel; memory: Uint8Array } | undefined;

function load(): NonNullable<typeof loaded> {
  const code = readFileSync(new URL('./kernel.wasm', import.meta.url));
  const kernel = new WebAssembly.Instance(new WebAssembly.Module(code)).exports;
  const memory = new Uint8Array(kernel.memory.buffer);
  for (let factor = 0; factor < 256; factor++) {
    for (let nibble = 0; nibble < 16; nibble++) {
      memory[TABLES + factor * 32 + nibble] = multiply(factor, nibble);
      memory[TABLES + factor * 32 + 16 + nibble] = multiply(factor, nibble << 4);
    }
  }
  return { kernel, memory };
}

/** Fills each output with the inputs combined by its row of the matrix. All blocks have one length. */
export function applyMatrix(
  matrix: Uint8Array,
  inputs: readonly Uint8Array[],
  outputs: readonly Uint8Array[],
): void {
  const blockSize = outputs[0]?.length ?? 0;
  const { kernel, memory } = (loaded ??= load());
  const count = inputs.length;
  const widest = Math.floor(STRIPES_SIZE / (count + 1) / STEP) * STEP;
  memory.set(matrix, MATRIX);
  for (let start = 0; start < blockSize; start += widest) {
    const length = Math.min(widest, blockSize - start);
    const stride = Math.ceil(length / STEP) * STEP;
    const result = STRIPES + count * stride;
    inputs.forEach((input, at) => memory.set(input.subarray(start, start + length), STRIPES + at * stride));
    const stripe = memory.subarray(result, result + length);
    outputs.forEach((output, row) => {
      kernel.combine(TABLES, MATRIX + row * count, STRIPES, count, stride, result);
      output.set(stripe, start);
    });
  }
}
