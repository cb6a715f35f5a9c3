import assert from 'node:assert/strict';
import { test } from 'node:test';
import { needsPython } from '../../support/python.ts';
import { runCommands } from './commands.ts';
import { compareDebugCommands } from './debug.ts';
import { ourCommand, pythonCommand, startOurs, startTheirs } from './programs.ts';
import { sendRequests } from './requests.ts';

/** Tahoe-LAFS's results must also be those that the list expects, so that two failures cannot agree. */
function assertSame(actual, expected) {
  assert.deepEqual(
    expected.filter(({ asExpected }) => !asExpected),
    [],
  );
  assert.deepEqual(actual, expected);
}

/** The Python side prints the URL in the place of a browser, too. */
const withoutBrowser = (args, options) =>
  ourCommand(args.includes('webopen') ? [...args, '--print'] : args, options);

test('tahoe-drive and Tahoe-LAFS give the same results', needsPython, async (t) => {
  const tahoe = pythonCommand(t);
  const [theirs, ours] = await Promise.all([startTheirs(t, tahoe), startOurs(t)]);
  const [expected, ofOurCommands] = await Promise.all([
    runCommands(tahoe, theirs),
    runCommands(withoutBrowser, ours),
  ]);
  const [throughOurGateway, answers, ourAnswers] = await Promise.all([
    runCommands(tahoe, ours),
    sendRequests(theirs, false),
    sendRequests(ours, true),
  ]);

  await t.test('for commands', () => assertSame(ofOurCommands, expected));
  await t.test("for Tahoe-LAFS's commands through our gateway", () =>
    assertSame(throughOurGateway, expected),
  );
  await t.test('for web requests', () => assertSame(ourAnswers, answers));
  await t.test('for the debug commands', () => compareDebugCommands(tahoe, theirs, ours));
});
