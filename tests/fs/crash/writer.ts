import assert from 'node:assert/strict';
import * as fs from 'node:fs/promises';
import { join } from 'node:path';
import { seededBytes, seededChoices } from '../../support/random.js';

export const SHARED_DIRECTORIES = ['a', 'a/deep', 'b'];
const NAMES_PER_DIRECTORY = 6;
const EMPTY = Buffer.alloc(0);

/** A copy of a map with some entries set, or removed by `undefined`. */
function changed(files, ...entries) {
  return new Map([...new Map([...files, ...entries])].filter(([, content]) => content !== undefined));
}

function patched(old, data, offset) {
  const content = Buffer.alloc(Math.max(old.length, offset + data.length));
  old.copy(content);
  data.copy(content, offset);
  return content;
}

/** Whether each byte is from one of the two, as after some of the writes that turn one into the other. */
function isBetween(found, before, after) {
  return (
    found.length >= before.length &&
    found.length <= after.length &&
    found.every((byte, at) => byte === after[at] || byte === before[at])
  );
}

function differences(found, wanted) {
  return [...new Set([...found.keys(), ...wanted.keys()])].filter((path) => {
    const [one, other] = [found.get(path), wanted.get(path)];
    return one && other ? !one.equals(other) : one !== other;
  });
}

/** A program that makes one random call after another on names of its own, and knows what they must hold. */
export class Writer {
  /** The content of each file, and null for a directory, as of the last call that returned. */
  files = new Map();
  calls = 0;
  closedFiles = 0;
  #call;
  #box;

  constructor(root, name, seed) {
    this.root = root;
    this.name = name;
    this.seed = `${seed} ${name}`;
    this.random = seededChoices(this.seed);
  }

  owns(path) {
    return path.split('/').some((name) => name.startsWith(`${this.name}-`));
  }

  async step() {
    this.#call = this.#choose();
    await this.#call.run();
    this.files = this.#call.after;
    this.calls++;
    if (this.#call.writing) this.closedFiles++;
    this.#call = undefined;
  }

  /** Only the call that was cut short may have had all, part or none of its effect. */
  check(tree) {
    const found = new Map([...tree].filter(([path]) => this.owns(path)));
    const { after = this.files, writing, start } = this.#call ?? {};
    const [fromBefore, fromAfter] = [differences(found, this.files), differences(found, after)];
    const isPartial =
      String(fromAfter) === writing &&
      found.has(writing) &&
      isBetween(found.get(writing), start, after.get(writing));
    const size = (files, path) => files.get(path)?.length ?? files.get(path);
    const report = fromBefore.map((path) => `${path}: ${size(found, path)}, not ${size(this.files, path)}`);
    assert.ok(fromBefore.length === 0 || fromAfter.length === 0 || isPartial, report.join('\n'));
    this.files = found;
    this.#call = undefined;
  }

  #choose() {
    const { below, pick } = this.random;
    this.#box = [...this.files].find(([, content]) => content === null)?.[0];
    const existing = pick([...this.files.keys()].filter((path) => path !== this.#box));
    const place = pick([...SHARED_DIRECTORIES, this.#box ?? '']);
    const any = join(place, `${this.name}-${below(NAMES_PER_DIRECTORY)}`);
    const data = seededBytes(below(pick([55, 5000, 5000, 100_000, 1_500_000])), `${this.seed} ${this.calls}`);
    if (!existing) return this.#write(any, 'w', data);
    const { length } = this.files.get(existing);
    return pick([
      () => this.#write(any, 'w', data),
      () => this.#write(any, 'w', data),
      () => this.#write(any, 'w', data),
      () => this.#write(existing, 'a', data.subarray(0, 9000), length),
      () => this.#write(existing, 'r+', data, below(length + 1)),
      () => this.#truncate(existing, below(length + 1)),
      () => this.#rename(existing, any),
      () => this.#rename(existing, any),
      () => this.#remove(existing, fs.unlink),
      () => this.#changeBox(join(pick(SHARED_DIRECTORIES), `${this.name}-box`)),
    ])();
  }

  #write(path, flags, data, offset = 0) {
    const start = flags === 'w' ? EMPTY : this.files.get(path);
    const syncs = this.random.below(8) === 0;
    const run = async () => {
      const file = await fs.open(join(this.root, path), flags);
      try {
        assert.equal((await file.write(data, 0, data.length, offset)).bytesWritten, data.length);
        if (syncs) await file.sync();
      } finally {
        await file.close();
      }
    };
    return { run, writing: path, start, after: changed(this.files, [path, patched(start, data, offset)]) };
  }

  #truncate(path, size) {
    const after = changed(this.files, [path, this.files.get(path).subarray(0, size)]);
    return { run: () => fs.truncate(join(this.root, path), size), after };
  }

  #rename(from, to) {
    const moved = [...this.files].filter(([path]) => `${path}/`.startsWith(`${from}/`));
    const after = changed(
      this.files,
      ...moved.map(([path]) => [path, undefined]),
      ...moved.map(([path, content]) => [to + path.slice(from.length), content]),
    );
    return { run: () => fs.rename(join(this.root, from), join(this.root, to)), after };
  }

  #remove(path, remove) {
    return { run: () => remove(join(this.root, path)), after: changed(this.files, [path, undefined]) };
  }

  /** Makes, moves or removes this writer's directory. */
  #changeBox(to) {
    const box = this.#box;
    if (!box) return { run: () => fs.mkdir(join(this.root, to)), after: changed(this.files, [to, null]) };
    const isEmpty = ![...this.files.keys()].some((path) => path.startsWith(`${box}/`));
    return isEmpty ? this.#remove(box, fs.rmdir) : this.#rename(box, to);
  }
}
