import { statSync } from 'node:fs';
import { join } from 'node:path';
import { mock } from 'node:test';
import { coreTree } from '../../support/trees.js';

/** Too long to fit in a cap, so it needs shares. */
export const long = (word) => `${word} `.padEnd(60, '.');

/** Stops the clock, so that a slow machine sends nothing earlier than a fast one. `run` lets it go for a while. */
export function stoppedClock() {
  const real = performance.now.bind(performance);
  let time = real();
  const { mock: now } = mock.method(performance, 'now', () => time);
  return {
    async run(action) {
      const lag = real() - time;
      now.mockImplementation(() => (time = real() - lag));
      await action().finally(() => now.mockImplementation(() => time));
    },
    restore: () => now.restore(),
  };
}

/** The calls of a workload. Each goes to the drive, and its effect into the history. */
export function userOf(machine, servers, history, { clock, unrecorded }) {
  const tree = coreTree(machine);
  const call =
    (method, expect) =>
    async (...args) => {
      expect(...args);
      await tree[method](...args);
      history.returned();
    };
  const user = {
    mkdir: call('mkdir', (path) => history.put(path, null)),
    write: call('write', (path, text) => {
      history.put(path, '');
      history.put(path, text);
    }),
    append: call('append', (path, text) => history.put(path, history.textOf(path) + text)),
    truncate: call('truncate', (path, size) => history.put(path, history.textOf(path).slice(0, size))),
    rename: call('rename', (from, to) => history.move(from, to)),
    unlink: call('unlink', (path) => history.remove(path)),
    rmdir: call('rmdir', (path) => history.remove(path)),
    async fsync(path) {
      await (await machine.filesystem.lookup(path)).fsync();
      history.fsynced(path);
    },
    async sync() {
      const { moment } = history;
      await clock.run(() => machine.drive.sync(AbortSignal.timeout(120_000)));
      history.synced(moment);
    },
    /** Syncs, and makes the calls while the first request of this kind is on its way to a server. */
    async syncAround(method, calls) {
      let made;
      servers.gate = (name) => name === method && (made ??= calls());
      await user.sync();
      await made;
      servers.gate = () => undefined;
    },
    /** Grows the journal until it is due to be rewritten. Returns a function that says whether it has been. */
    async fillJournal() {
      const root = await machine.filesystem.lookup('');
      const journal = () => statSync(join(machine.spoolDirectory, 'journal'));
      const { ino } = journal();
      unrecorded(() => {
        while (journal().size < 2 ** 22 + 2 ** 16) root.setXattr('user.padding', Buffer.alloc(60_000));
        root.removeXattr('user.padding');
      });
      return () => journal().ino !== ino;
    },
  };
  return user;
}
