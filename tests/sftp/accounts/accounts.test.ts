import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import fc from 'fast-check';
import { parseAccounts, readAccounts } from '#sftp/accounts/accounts.js';
import { withLine, withoutAccount } from '#sftp/accounts/edit.js';
import { readKeyFile } from '#sftp/accounts/key-file.js';
import { checkPassword, parsePassword } from '#sftp/accounts/password.js';
import { fingerprintOf } from '#sftp/accounts/public-key.js';
import { scratchDirectory } from '../../support/scratch.ts';
import { OTHER_ROOT, ROOT, fingerprintOfFile, needsOpenSsh, newKey } from '../ssh/support.ts';

/** Of "pässword", by libsodium. */
const HASH = '$argon2id$v=19$m=64,t=2,p=1$Zm5AbOghAByx6Xx4fYwPkw$Rf6GZ+WfEYbynWPy3kSxvj2kwAJF/aK8iQBA/1ZgHII';

function fileWith(content) {
  const path = join(scratchDirectory(), 'file');
  writeFileSync(path, content);
  return path;
}

const meaning = ({ byName }) =>
  [...byName.values()].flat().map(({ name, identity }) => `${name} ${identity}`);

test('a hash that another program made is checked', async () => {
  assert.equal(await checkPassword('pässword', parsePassword(HASH)), true);
  assert.equal(await checkPassword('password', parsePassword(HASH)), false);
  assert.equal(await checkPassword(HASH, parsePassword(HASH)), false);
});

describe('the account file', needsOpenSsh, () => {
  const key = newKey();
  const [type, base64] = key.text.split(' ');
  const alice = `alice ${type} ${base64} ${ROOT}`;
  const bob = `bob ${HASH} ${OTHER_ROOT}`;
  const text = `${alice}\n${bob}\n`;

  test('reads the same however it was saved', async () => {
    for (const variant of [
      text,
      `\ufeff${text}`,
      text.replaceAll('\n', '\r\n'),
      text.replaceAll(' ', '\t'),
      text.replaceAll('\n', ' # a note\n\n  '),
      text.replace(base64, `${base64} Alice's key #2`),
      text.replace(ROOT, `${ROOT} alice@laptop`),
      text.replace('bob', '#drive-v1 bob'),
      `# ${alice}\n##drive-v1 eve secret ${ROOT}\n${text.trim()}`,
      Buffer.from(`\ufeff${text}`, 'utf16le'),
      Buffer.from(`# café\n${text}`, 'latin1'),
    ]) {
      const accounts = await readAccounts(fileWith(variant));
      assert.deepEqual([meaning(accounts), accounts.problems], [[alice, bob], []]);
    }
  });

  test('a bad line is reported by number, without its secrets, and the others work', () => {
    for (const [line, pattern] of [
      ['eve hunter2', /no rootcap/],
      [`eve hunter2 hunter2 ${ROOT}`, /expected/],
      [`eve ${ROOT}`, /expected/],
      [`eve ${ROOT} ${OTHER_ROOT}`, /two caps/],
      [`eve hunter2 ${ROOT.slice(0, -5)}`, /malformed/],
      [`eve hunter2 ${ROOT.replace('DIR2', 'SSK')}`, /directory/],
      [`eve ${type} ${ROOT}`, /damaged/],
      [`eve ${type} ${base64.slice(0, -8)} ${ROOT}`, /damaged/],
      [`eve ssh-rsa ${base64} ${ROOT}`, /damaged/],
      [`eve ${base64} ${ROOT}`, /lacks its type/],
      [`${type} ${base64} ${ROOT}`, /name is missing/],
      [`eve sk-ssh-ed25519@openssh.com ${base64} ${ROOT}`, /not supported/],
      [`eve $2b$10$hunter2 ${ROOT}`, /not Argon2id/],
      [`eve ${HASH.replace(/m=\d+/, 'm=99999999')} ${ROOT}`, /needs m/],
      [`eve hunter2\ufffd ${ROOT}`, /UTF-8/],
      [`#drive-v2 eve hunter2 ${ROOT}`, /#drive-v2 is from a newer release/],
    ]) {
      const accounts = parseAccounts(`${alice}\n${line}\n${bob}`, 'accounts');
      assert.deepEqual(meaning(accounts), [alice, bob]);
      assert.match(accounts.problems.join('\n'), /^accounts, line 2: .+$/);
      assert.match(accounts.problems[0], pattern);
      assert.doesNotMatch(accounts.problems[0], /hunter2|[a-z2-7]{26}/);
    }
  });

  test('a plain password works with a warning, and of two the later wins', () => {
    const accounts = parseAccounts(`${bob}\nbob hunter2 ${ROOT}`, 'accounts');
    assert.deepEqual(meaning(accounts), [`bob hunter2 ${ROOT}`]);
    assert.match(accounts.problems.join('\n'), /line 1: line 2 takes its place.*\n.*line 2: .*plain text/);
  });

  test('a new password takes the place of the old one', () => {
    assert.equal(withLine(`bob hunter2 ${ROOT}\n# end`, 'accounts', bob), `${bob}\n# end\n`);
  });

  test('adding and removing an account leaves any other lines as they were', () => {
    const word = fc.oneof(fc.string(), fc.constantFrom('bob', '#', '#drive-v1', type, base64, ROOT, HASH));
    const line = fc.array(word, { maxLength: 5 }).map((words) => `${words.join(' ')}\n`);
    const property = fc.property(fc.array(line), (lines) => {
      const before = lines.join('');
      const added = withLine(before, 'accounts', alice);
      assert.deepEqual(meaning(parseAccounts(added, 'accounts')), [
        ...meaning(parseAccounts(before, 'accounts')),
        alice,
      ]);
      assert.deepEqual(withoutAccount(added, 'alice'), { text: before, removed: [alice] });
    });
    fc.assert(property, { seed: 5, numRuns: 100 });
  });

  test('a key file may be a list or in the form of RFC 4716, but no private key', async () => {
    const read = async (path) => (await readKeyFile(path)).map((each) => fingerprintOf(each.key));
    const other = newKey('ecdsa');
    const expected = [key, other].map(({ pub }) => fingerprintOfFile(pub));
    assert.deepEqual(await read(fileWith(`${key.text}\r\n# next\r\n${other.text}`)), expected);
    assert.deepEqual(await read(fileWith(execFileSync('ssh-keygen', ['-ef', key.pub]))), [expected[0]]);
    await assert.rejects(read(key.path), /private key/);
    await assert.rejects(read(fileWith(`from="192.0.2.1" ${key.text}`)), /line 1: .*no options/);
    await assert.rejects(read(fileWith('')), /holds no key/);
  });
});
