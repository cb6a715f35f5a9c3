import assert from 'node:assert/strict';
import { readFileSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { createFile, makeDirectories, replaceFile, syncDirectory } from '#grid/disk/durable.js';
import { crashStates, interceptingWrites, systemError } from '../../support/disk-faults.js';
import { scratchDirectory } from '../../support/scratch.js';

test('a replaced file is old or new after a crash at any step, and new once the call returns', async () => {
  const root = scratchDirectory();
  writeFileSync(join(root, 'file'), 'old');
  for (const { finished, restore } of await crashStates(root, () => replaceFile(join(root, 'file'), 'new'))) {
    assert.match(readFileSync(join(restore(), 'file'), 'utf8'), finished ? /^new$/ : /^(old|new)$/);
  }
  assert.equal(statSync(join(root, 'file')).mode & 0o777, 0o600);
});

test('new directories survive power loss', async () => {
  const root = scratchDirectory();
  const states = await crashStates(root, () => makeDirectories(join(root, 'a/b/c')));
  const [only, ...others] = states.filter(({ finished }) => finished);
  assert.deepEqual([readdirSync(join(only.restore(), 'a/b')), others], [['c'], []]);
});

test('createFile keeps the first content, with or without hard links', async () => {
  for (const refused of ['nothing', 'link']) {
    const root = scratchDirectory();
    const around = (name, proceed) => (name === refused ? Promise.reject(systemError('EPERM')) : proceed());
    await interceptingWrites(around, async () => {
      for (const text of ['first', 'second']) await createFile(join(root, 'file'), text);
    });
    assert.deepEqual([readdirSync(root), readFileSync(join(root, 'file'), 'utf8')], [['file'], 'first']);
  }
});

test('callers that come during a directory sync share the next one', async () => {
  const root = scratchDirectory();
  let ended = 0;
  const count = (_, proceed) => proceed().then(() => ended++);
  const callers = () => Promise.all(Array.from({ length: 20 }, () => syncDirectory(root).then(() => ended)));
  assert.deepEqual(await interceptingWrites(count, callers), [1, ...Array(19).fill(2)]);
});
