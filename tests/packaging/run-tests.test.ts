import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { CHECKOUT } from '../support/checkout.ts';
import { launch } from '../support/cli.ts';
import { scratchDirectory } from '../support/scratch.ts';

function runTests(body, seconds = 200) {
  const file = join(scratchDirectory(), 'sample.test.mjs');
  writeFileSync(file, `import { test } from 'node:test'; test('sample', () => { ${body} });`);
  const env = { PATH: process.env.PATH, TEST_TIMEOUT: String(seconds) };
  return launch(process.execPath, ['--import', 'tsx', 'tests/support/run-tests.ts', file], {
    cwd: CHECKOUT,
    env,
  }).done;
}

test('the exit code says whether the tests passed', async () => {
  const passed = await runTests('');
  assert.match(passed.stdout, /pass 1$/m);
  assert.equal(passed.code, 0);
  assert.equal((await runTests('throw new Error()')).code, 1);
  assert.equal((await runTests('process.kill(process.pid, "SIGKILL")')).code, 1);
});

test('a file that hangs and ignores SIGTERM fails, and the run ends', async () => {
  const hang =
    'process.on("SIGTERM", () => {}); const runner = process.ppid; while (process.ppid === runner);';
  const { stdout, code } = await runTests(hang, 1);
  assert.match(stdout, /timed out/);
  assert.equal(code, 1);
});
