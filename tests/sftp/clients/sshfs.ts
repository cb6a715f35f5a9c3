import assert from 'node:assert/strict';
import * as fs from 'node:fs';
import { needsShared, sharedPath } from '../../support/shared.ts';
import { assertSameTree, OLD } from './sample.ts';

/** The cases that sshfs fails against OpenSSH's own server too. docs/sftp.md gives the causes. */
const BEYOND_SSHFS = [
  'symlinks',
  'tar_extracts_exactly',
  'second_rsync_copies_nothing',
  'unlinked_file_stays_open',
  'errors_are_the_usual_ones',
  'extended_attributes',
];
const NOT_UTF8 = 'names_that_are_not_utf8_are_kept_or_refused';

export async function sshfsCases(t, { client, at }) {
  const { path, unmount } = await client.sshfs('sshfs');
  const shell = (script) => client.ok('sh', '-ec', script);

  await t.test('git clones and commits', async () => {
    const status = await shell(`
      git config --global user.name test; git config --global user.email test@example.org
      cp -a sample origin; cd origin; ln -s deep/large link
      git init -q --template=; git add .; git commit -qm one
      cd ../sshfs; git clone -q --template= ../origin clone; cd clone
      echo more >>empty; git commit -qam two; git fsck --strict; git status --porcelain`);
    assert.equal(status, '');
    assert.equal(await client.ok('git', '-C', at('clone'), 'log', '--format=%s'), 'two\none\n');
  });

  await t.test('rsync -a copies everything, and then finds nothing to do', async () => {
    await shell('rsync -a sample/ sshfs/by-rsync/');
    assert.equal(await shell('rsync -aci sample/ sshfs/by-rsync/'), '');
    await assertSameTree(at('by-rsync'), client.local('sample'));
  });

  await t.test('rsync -a copies a symlink whose target is not there', async () => {
    await shell(
      `mkdir links; ln -s no/where links/link; touch -h -d @${OLD} links/link; rsync -a links sshfs/`,
    );
    assert.equal(fs.readlinkSync(at('links/link')), 'no/where');
    assert.equal(fs.lstatSync(at('links/link')).mtimeMs, OLD * 1000);
  });

  await t.test('sed -i replaces a file and keeps its mode', async () => {
    await shell('cd sshfs; mkdir sed; echo old text >sed/f; chmod 640 sed/f; sed -i s/old/newer/ sed/f');
    assert.equal(fs.readFileSync(at('sed/f'), 'utf8'), 'newer text\n');
    assert.equal(fs.statSync(at('sed/f')).mode & 0o777, 0o640);
    assert.deepEqual(fs.readdirSync(at('sed')), ['f']);
  });

  await t.test('drive-trial fails only as documented', needsShared('tools/drive-trial'), async () => {
    const { stdout, stderr } = await client.feed('', 'python3', sharedPath('tools/drive-trial'), path).done;
    assert.match(stdout, /^[1-9]\d+ passed, \d+ failed$/m, stderr);
    const failures = [...stdout.matchAll(/^FAIL +\S+ (\w+) (.*)/gm)];
    assert.deepEqual(
      failures.filter(([, name]) => !BEYOND_SSHFS.includes(name)).map(([, ...parts]) => parts),
      // The drive refuses such names, and no SFTP status makes sshfs say EILSEQ.
      [[NOT_UTF8, "AssertionError: got 'EPERM', wanted 'EILSEQ'"]],
    );
    assert.deepEqual(fs.readdirSync(at(NOT_UTF8)), []);
  });

  await unmount();
}
