import assert from 'node:assert/strict';
import { isDeepStrictEqual } from 'node:util';

function textsIn(tree) {
  return Object.fromEntries([...tree].map(([path, { text }]) => [path, text]));
}

/** Every tree that a workload has gone through, and what the drive has promised about them. */
export class History {
  /** Maps from each path to `{ id, text }`. The id follows renames, and a directory's text is null. */
  #trees = [new Map()];
  #lastId = 0;
  /** Indexes of trees: the last that a call has returned with, and the last that `sync` or `fsync` covered. */
  #promised = { returned: 0, onGrid: 0, names: 0, contents: {} };
  onPromise = () => undefined;

  /** What is promised now, for the checks below. */
  get moment() {
    return { ...this.#promised, begun: this.#trees.length - 1 };
  }

  textOf(path) {
    return this.#trees.at(-1).get(path)?.text;
  }

  put(path, text) {
    this.#next((tree) => tree.set(path, { ...(tree.get(path) ?? { id: ++this.#lastId }), text }));
  }

  remove(path) {
    this.#next((tree) => tree.delete(path));
  }

  move(from, to) {
    this.#next((tree) => {
      for (const [path, file] of [...tree].filter(([one]) => `${one}/`.startsWith(`${from}/`))) {
        const isReplacement = tree.has(to) && path === from;
        tree.delete(path);
        tree.set(to + path.slice(from.length), { ...file, isReplacement });
      }
    });
  }

  returned() {
    this.#promised.returned = this.#trees.length - 1;
    this.onPromise();
  }

  fsynced(path) {
    const { returned, contents } = this.#promised;
    this.#promised.names = returned;
    this.#promised.contents = { ...contents, [this.#trees[returned].get(path).id]: returned };
    this.onPromise();
  }

  synced({ returned }) {
    this.#promised.onGrid = returned;
    this.#promised.names = Math.max(this.#promised.names, returned);
    this.onPromise();
  }

  /** Every call that returned has its effect, and only the one under way is in doubt. */
  checkAfterKill(found, { returned, begun }) {
    const allowed = this.#trees.slice(returned, begun + 1).map(textsIn);
    assert.deepEqual(found, allowed.find((texts) => isDeepStrictEqual(found, texts)) ?? allowed[0]);
  }

  /** The names are those of one moment since the last sync, and each file is whole and no older than promised. */
  checkAfterPowerLoss(found, moment) {
    const paths = Object.keys(found);
    const fits = (tree) =>
      tree.size === paths.length &&
      paths.every((path) => tree.has(path) && this.#maySurvive(path, tree, moment).includes(found[path]));
    const allowed = this.#trees.slice(moment.names, moment.begun + 1);
    if (!allowed.some(fits)) assert.deepEqual(found, textsIn(allowed[0]));
  }

  /** The grid holds nothing that was never written, and reaches each file that it had and that still exists. */
  checkGrid(found, { onGrid, begun }) {
    const known = this.#trees.slice(0, begun + 1).flatMap((tree) => Object.values(textsIn(tree)));
    const texts = Object.values(found);
    for (const text of texts) assert.ok(known.includes(text), `the grid holds "${text}"`);
    for (const [path, { id }] of this.#trees[onGrid]) {
      if (this.#versions(id, begun, begun).length === 0) continue;
      const isReached = this.#versions(id, onGrid, begun).some((text) => texts.includes(text));
      assert.ok(isReached, `no link on the grid leads to what was ${path}`);
    }
  }

  #next(change) {
    const tree = new Map(this.#trees.at(-1));
    change(tree);
    this.#trees.push(tree);
  }

  #versions(id, first, last) {
    const files = this.#trees.slice(first, last + 1).flatMap((tree) => [...tree.values()]);
    return files.filter((file) => file.id === id).map(({ text }) => text);
  }

  #maySurvive(path, tree, { onGrid, contents, begun }) {
    const since = (id) => this.#versions(id, Math.max(onGrid, contents[id] ?? 0), begun);
    const { id, isReplacement } = tree.get(path);
    if (id in contents) return since(id);
    // A file whose data was lost may give way to the one that it replaced, but never leaves that one empty.
    const before = this.#trees.slice(onGrid, this.#trees.indexOf(tree));
    const earlier = before.flatMap((one) => one.get(path)?.id ?? []);
    const lastSynced = Math.max(
      0,
      earlier.findLastIndex((other) => other in contents),
    );
    return [id, ...earlier.slice(lastSynced)].flatMap(since).filter((text) => !isReplacement || text !== '');
  }
}
