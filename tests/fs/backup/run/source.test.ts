import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import fc from 'fast-check';
import { publish } from '#fs/backup/run/archive.js';
import { Excludes, readExcludeFile } from '#fs/backup/run/excludes.js';
import { readSteadily } from '#fs/backup/run/source-file.js';
import { peerProgram, needsPython } from '../../../support/python.ts';
import { scratchDirectory } from '../../../support/scratch.ts';

const matches = (pattern, path, isDirectory = false) =>
  new Excludes([pattern], ['/home/me']).matches(Buffer.from(path), isDirectory);

test("patterns match names as Python's fnmatch does", needsPython, () => {
  const text = (letters, maxLength) =>
    fc.string({ unit: fc.constantFrom(...letters), minLength: 1, maxLength });
  const cases = fc.sample(fc.tuple(text('ab*?[[]]!-^\\.é', 6), text('ab[]!-^\\.é', 2)), {
    seed: 1,
    numRuns: 20000,
  });
  const program =
    'import fnmatch,json,sys; print(json.dumps([fnmatch.fnmatchcase(n,p) for p,n in json.load(sys.stdin)]))';
  const input = JSON.stringify(cases);
  const expected = JSON.parse(execFileSync(peerProgram('python'), ['-c', program], { input }));
  assert.ok(expected.filter(Boolean).length > 100);
  assert.deepEqual(
    cases.filter(([pattern, name], index) => matches(pattern, name) !== expected[index]),
    [],
  );
});

test('a slash makes a pattern a path, or one for directories', () => {
  assert.ok(matches('*.o', 'a/b/c.o') && matches('caf\u00e9', 'cafe\u0301'));
  assert.ok(matches('build/', 'a/build', true) && !matches('build/', 'a/build'));
  assert.ok(matches('/build', 'build') && !matches('/build', 'a/build'));
  assert.ok(matches('a/*.o', 'a/c.o') && !matches('a/*.o', 'a/b/c.o') && matches('a/**.o', 'a/b/c.o'));
  assert.ok(matches('/home/me/a/b', 'a/b') && matches('./a', 'a'));
});

test('an exclude file reads the same however it was saved', async () => {
  const path = join(scratchDirectory(), 'excludes');
  const text = '\ufeffé*\r\n#*#\r\n';
  for (const bytes of [
    Buffer.from(text),
    Buffer.from(text, 'utf16le'),
    Buffer.from(text, 'utf16le').swap16(),
  ]) {
    fs.writeFileSync(path, bytes);
    assert.deepEqual(await readExcludeFile(path), ['é*', '#*#', '']);
  }
});

test('a file that changes is read again, and in the end taken as it comes', async () => {
  const path = join(scratchDirectory(), 'log');
  const readChanging = (times) => {
    fs.writeFileSync(path, 'a');
    return readSteadily(Buffer.from(path), async (content) => {
      if (times-- > 0) fs.appendFileSync(path, 'b');
      return String(await content.read(0, 100));
    });
  };
  const [once, always] = [await readChanging(1), await readChanging(99)];
  assert.deepEqual([once.result, once.steady, once.stats.size], ['ab', true, 2n]);
  assert.deepEqual([always.result, always.steady], ['abbb', false]);
});

test('a snapshot whose name is taken gets a later one, before Latest moves', async () => {
  const links = [];
  const link = async (directory, name, child, replace) => links.push([directory, name, replace]) > 1;
  const name = await publish({ link }, { archives: 'archives', directory: 'top' }, {});
  assert.ok(name > links[0][1]);
  assert.deepEqual(links.slice(1), [
    ['archives', name, false],
    ['top', 'Latest', true],
  ]);
});
