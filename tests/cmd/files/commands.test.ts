import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { createServer } from 'node:http';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { createFirstNode } from '#cmd/drive/first-run.js';
import { findGateway } from '#cmd/gateway/address.js';
import { Gateway } from '#cmd/gateway/client.js';
import { describe } from '#cmd/gateway/description.js';
import { BIN, assertRefused, launch, testNode, until } from '../../support/cli.ts';

const CAP = 'URI:DIR2:2o7mbqogoltsv2phfp7mu6pcmu:ekaynuxbrgulvsma2th4yfnrnarmqrmesmdm5jxiuo7shdmo3kvq';
const LITERAL = ['filenode', { ro_uri: 'URI:LIT:nbuqu' }];

function tools(node) {
  const local = (...names) => join(node.home, ...names);
  return {
    local,
    read: (path) => fs.readFileSync(local(path), 'utf8'),
    write(path, content) {
      fs.mkdirSync(dirname(local(path)), { recursive: true });
      fs.writeFileSync(local(path), content);
    },
    out: async (...args) => (await node.ok(...args)).stdout,
    piped(input, ...args) {
      const { child, done } = launch(process.execPath, [BIN, '-d', node.directory, ...args], {
        cwd: node.home,
        stdio: 'pipe',
      });
      child.stdin.end(input);
      return done;
    },
    /** Starts a command on a terminal. */
    onTerminal(words) {
      const command = `'${process.execPath}' '${BIN}' -d '${node.directory}' ${words}`;
      const env = { ...process.env, TERM: 'xterm', CI: 'false' };
      return launch('script', ['-qec', command, '/dev/null'], { cwd: node.home, env });
    },
  };
}

test('through the daemon', async (t) => {
  // Too long for the address of a socket.
  const node = testNode(t, { name: 'n'.repeat(120) });
  process.env.TAHOE_DRIVE_WEBPORT = 'tcp:0:interface=127.0.0.1';
  await createFirstNode(node.directory);
  const { local, read, write, out, piped, onTerminal } = tools(node);
  const gateway = new Gateway(() => findGateway(node.directory));
  const root = node.rootcap();
  const look = (...names) => describe(gateway, { root, names });
  const content = (path) => gateway.text('GET', `uri/${root}/${path}`);
  const plant = (path, children) =>
    gateway.text('POST', `uri/${root}/${path}`, {
      query: { t: 'mkdir-with-children' },
      body: JSON.stringify(children),
    });

  await t.test('put starts the daemon, and get and ls see the file', async () => {
    const data = randomBytes(300_000).toString('hex');
    write('big', data);
    const { stdout: cap, stderr } = await node.ok('put', 'big', 'docs/a b%?.txt');
    assert.equal(stderr, '201 Created\n');
    assert.equal((await piped(cap, 'get', '-')).stdout, data);
    assert.match(await out('ls', '-l', 'docs/'), /^-r-- 600000 \w{3} \d\d \d\d:\d\d a b%\?\.txt\n$/);
    assertRefused(await node.run('ls', 'absent'), /No such file/, 2);
    assertRefused(await node.run('ls', '--wrong'), /unknown option/, 1);
    assertRefused(await node.run('get', 'docs', 'page'), /directory/);
    assertRefused(await node.run('put', 'big', '/x'), /slash/);
    assertRefused(await piped(root, 'put', '--dir-cap', '-', '-', 'x'), /one thing only/);
  });

  await t.test('aliases', async () => {
    assert.equal(await out('create-alias', 'fun:'), "Alias 'fun' created\n");
    assertRefused(await node.run('add-alias', 'fun', root), /already exists/);
    assert.equal((await piped(`${encodeURIComponent(root)}\n`, 'add-alias', 'same', '-')).code, 0);
    assert.match(
      await out('list-aliases'),
      new RegExp(`^ {4}fun: URI:DIR2:\\S+\n {3}same: ${root}\n {2}tahoe: `),
    );
    assert.match((await piped(root, 'ls', '--dir-cap', '-', '-F')).stdout, /^docs\/$/m);
  });

  await t.test('mv loses nothing, and keeps metadata', async () => {
    await plant('m', {
      f: ['filenode', { ...LITERAL[1], metadata: { mode: 0o100755 } }],
      'g ': LITERAL,
      g: LITERAL,
    });
    for (const name of ['f', 'g ']) assert.equal(await out('mv', `m/${name}`, `same:m/${name}`), 'OK\n');
    assertRefused(await node.run('mv', 'm', 'same:m/new/'), /into itself/);
    assertRefused(await node.run('mv', 'm/f', 'docs'), /overwrite a directory/);
    await out('mv', 'm/f', 'm/sub/');
    await out('mv', 'm/g ', 'm/h');
    await out('ln', 'm/h', 'm/i');
    assert.equal(await out('rm', 'm/h'), '200 OK\n');
    assert.deepEqual([...(await look('m')).children.keys()].sort(), ['g', 'i', 'sub']);
    assert.equal(JSON.parse(await content('m/sub/f?t=json'))[1].metadata.mode, 0o100755);
    assertRefused(await node.run('mv', `${(await look('m')).readCap}/i`, 'j'), /original stays/, 2);
  });

  await t.test('cp -r copies a tree both ways, and changes a mutable file in place', async () => {
    const files = ['__proto__', 'é', 'a/b/deep', ...Array.from({ length: 30 }, (_, i) => `a/${i}`)];
    for (const path of files) write(`tree/${path}`, path.repeat(40));
    write('tree/empty', '');
    fs.mkdirSync(local('tree/bare'));
    fs.symlinkSync('..', local('tree/a/up'));
    const { stdout: mutable } = await piped('old', 'put', '--mutable', '-', 'tree/é');
    const { stdout, stderr } = await node.ok('cp', '-r', 'tree', 'tahoe:');
    assert.equal(stdout, 'Success: files copied\n');
    assert.match(stderr, /^Skipped tree\/a\/up: [^\n]*\n$/);
    assert.equal((await look('tree', 'é')).writeCap, mutable.trim());
    await out('cp', '-r', 'tahoe:tree', 'fun:');
    await out('cp', '-r', 'fun:tree', 'back');
    for (const path of files) assert.equal(read(`back/tree/${path}`), path.repeat(40));
    assert.equal(read('back/tree/empty'), '');
    assert.deepEqual(fs.readdirSync(local('back/tree/bare')), []);
    assertRefused(await node.run('cp', 'tree/empty', 'back/tree/empty', 'tahoe:clash'), /same name/);
    await assert.rejects(look('clash'), { status: 404 });
  });

  await t.test('cp -r stays in the destination, whatever the names', async () => {
    const inner = ['dirnode', { rw_uri: await plant('inner', { planted: LITERAL }) }];
    const odd = {
      '..': inner,
      '../out': LITERAL,
      'a\0': LITERAL,
      folder: inner,
      file: LITERAL,
      '\x1b[2J': LITERAL,
    };
    const cap = await plant('odd', odd);
    await gateway.text('PUT', `uri/${cap}/loop?t=uri`, { body: cap });
    write('yard/outside/kept', 'kept');
    fs.mkdirSync(local('yard/to'));
    fs.symlinkSync('../outside', local('yard/to/folder'));
    fs.symlinkSync('../outside/kept', local('yard/to/file'));
    const { code, stderr } = await node.run('cp', '-r', cap, 'yard/to');
    assert.equal(code, 1);
    assert.match(stderr, /Skipped loop[^]*incomplete: 5 failures/);
    assert.deepEqual(fs.readdirSync(local('yard')).sort(), ['outside', 'to']);
    assert.deepEqual(fs.readdirSync(local('yard/outside')), ['kept']);
    assert.deepEqual([read('yard/outside/kept'), read('yard/to/\x1b[2J')], ['kept', 'hi\n']);
    assert.ok((await out('ls', 'odd')).startsWith('\x1b[2J\n'));
    assert.ok((await onTerminal('ls odd').done).stdout.startsWith('\\u001b[2J'));
  });

  await t.test('webopen gives the browser no cap as an argument', async () => {
    write('browser', '#!/bin/sh\nprintf %s "$1" > opened\n');
    fs.chmodSync(local('browser'), 0o755);
    assert.equal((await node.start(['webopen', 'docs'], { BROWSER: local('browser') }).done).code, 0);
    await until(() => fs.existsSync(local('opened')) && read('opened'));
    const page = new URL(read('opened'));
    assert.equal(fs.statSync(page).mode & 0o777, 0o600);
    const [, url] = /url=([^"]+)/.exec(fs.readFileSync(page, 'utf8'));
    assert.equal(
      JSON.parse(await (await fetch(`${url}?t=json`)).text())[1].rw_uri,
      (await look('docs')).writeCap,
    );
  });
});

test('with a gateway that fails', async (t) => {
  const node = testNode(t);
  const { local, read, write, onTerminal } = tools(node);
  const held = [];
  const server = createServer((request, response) => {
    if (request.method !== 'GET')
      response.writeHead(request.url === '/uri' ? 200 : 503).end(`no ${request.url}`);
    else if (request.url.endsWith('t=json')) response.end(JSON.stringify(LITERAL));
    else response.writeHead(200, { 'content-length': 8 }).write('half', () => held.push(response));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close().closeAllConnections());
  const url = `--node-url=http://127.0.0.1:${server.address().port}`;
  write('to/file', 'old');
  fs.chmodSync(local('to/file'), 0o640);
  const writing = () => until(() => held.length > 0 && fs.readdirSync(local('to')).length > 1);

  await t.test('a download that is cut or interrupted leaves the old file, and ps shows no cap', async () => {
    for (const command of ['get', 'cp']) {
      const { child, done } = node.start([command, url, `${CAP}/file`, 'to/file']);
      await writing();
      assert.doesNotMatch(fs.readFileSync(`/proc/${child.pid}/cmdline`, 'utf8'), /URI/);
      const response = held.pop();
      if (command === 'get') {
        response.destroy();
        assertRefused(await done, /broke off/);
      } else {
        child.kill('SIGINT');
        assert.equal((await done).signal, 'SIGINT');
      }
      assert.deepEqual([fs.readdirSync(local('to')), read('to/file')], [['file'], 'old']);
    }
  });

  await t.test('a slow download draws a bar on a terminal', async () => {
    const { output, done } = onTerminal(`get ${url} ${CAP}/file to/file`);
    await until(() => /█.*░.* 50%/.test(output.stdout));
    held.pop().end('done');
    assert.equal((await done).code, 0);
    assert.ok(!output.stdout.includes('\x1b[2J'), 'the screen was wiped');
    assert.deepEqual([read('to/file'), fs.statSync(local('to/file')).mode & 0o777], ['halfdone', 0o640]);
  });

  await t.test('a change that was not made is a failure', async () => {
    write('big', Buffer.alloc(8 << 20));
    assertRefused(await node.run('put', url, 'big', `${CAP}/x`), /503/);
    assertRefused(await node.run('put', url, 'big'), /not a cap/);
    assertRefused(await node.run('mkdir', url, `${CAP}/x`), /503/);
  });
});
