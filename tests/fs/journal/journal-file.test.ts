import assert from 'node:assert/strict';
import { fstatSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { JournalFile, readJournal } from '#fs/journal/journal-file.js';
import { interceptingWrites } from '../../support/disk-faults.js';
import { scratchDirectory } from '../../support/scratch.js';

const TRANSACTIONS = [['one\n'], [{ two: 'é' }], [3]];

async function journalWith(transactions) {
  const path = join(scratchDirectory(), 'journal');
  const file = new JournalFile(path, (await readJournal(path)).length);
  const ends = [file.size];
  for (const transaction of transactions) {
    file.append(transaction);
    ends.push(file.size);
  }
  return { path, file, ends };
}

test('a journal cut at any byte gives the transactions before the cut', async () => {
  const { path, file, ends } = await journalWith(TRANSACTIONS);
  await file.close();
  const whole = readFileSync(path);
  for (let length = ends[0]; length <= whole.length; length++) {
    writeFileSync(path, whole.subarray(0, length));
    const count = ends.findLastIndex((end) => end <= length);
    const wanted = { transactions: TRANSACTIONS.slice(0, count), length: ends[count], isDamaged: false };
    assert.deepEqual(await readJournal(path), wanted);
  }
});

test('a flipped bit ends the journal there, and is reported', async () => {
  const { path, file, ends } = await journalWith(TRANSACTIONS);
  await file.close();
  const bytes = readFileSync(path);
  bytes[ends[1] + 12] ^= 1;
  writeFileSync(path, bytes);
  assert.deepEqual(await readJournal(path), {
    transactions: [TRANSACTIONS[0]],
    length: ends[1],
    isDamaged: true,
  });
});

test('a rewrite keeps what is appended while it runs', async () => {
  const { path, file } = await journalWith(TRANSACTIONS);
  await file.rewrite(() => {
    queueMicrotask(() => file.append(['meanwhile']));
    return [['summary']];
  });
  file.append(['after']);
  await file.close();
  assert.deepEqual((await readJournal(path)).transactions, [['summary'], ['meanwhile'], ['after']]);
});

test('the first sync covers the name too, which a killed rewrite may have left unsynced', async () => {
  const { file } = await journalWith(TRANSACTIONS);
  const synced = [];
  const watch = (name, proceed, { fd }) => {
    synced.push(fstatSync(fd).isDirectory() ? 'directory' : 'file');
    return proceed();
  };
  await interceptingWrites(watch, () => file.close());
  assert.deepEqual(synced, ['directory', 'file']);
});

test('a newer format is refused by name', async () => {
  const path = join(scratchDirectory(), 'journal');
  writeFileSync(path, 'tahoe-drive journal 99\n');
  await assert.rejects(readJournal(path), /format 99 .* upgrade tahoe-drive/);
});
