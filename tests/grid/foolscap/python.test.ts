import assert from 'node:assert/strict';
import { before, describe, test } from 'node:test';
import { RemoteError } from '#grid/foolscap/errors.js';
import { formatFurl, parseFurl } from '#grid/foolscap/furl.js';
import { Copyable, Float, FrozenSet, Tuple } from '#grid/foolscap/values.js';
import { until } from '../../support/cli.js';
import { freePort } from '../../support/ports.js';
import { needsPython } from '../../support/python.js';
import { seededBytes } from '../../support/random.js';
import { clientTub, idOf, listeningTub, objectWith, sortedPems, startPythonTub } from './support.js';

/** Each value as Python prints it, and as we hold it. */
const VALUES = [
  ['None', null],
  ['True', true],
  ['False', false],
  ...[0, 127, 128, -1, 2 ** 31 - 1, 2 ** 31, -(2 ** 31), -(2 ** 31) - 1, 2 ** 53 - 1].map((n) => [`${n}`, n]),
  ...[2n ** 53n, -(2n ** 200n)].map((n) => [`${n}`, n]),
  ['-1.5', -1.5],
  ['1e+300', 1e300],
  ["b''", Buffer.alloc(0)],
  ["b'list'", Buffer.from('list')],
  ["b'\\x00\\xff'", Buffer.of(0, 255)],
  ["''", ''],
  ["'\\ufeff\\xe9\\U0001f600'", '\ufeffé😀'],
  ['[1, [], [None]]', [1, [], [null]]],
  ["(1, ('a',), ())", new Tuple([1, new Tuple(['a']), new Tuple([])])],
  ['{1}', new Set([1])],
  ['frozenset({2})', new FrozenSet([2])],
  ["{b'k': {3: 'v'}}", new Map([[Buffer.from('k'), new Map([[3, 'v']])]])],
];

describe("with Python's Foolscap", needsPython, () => {
  let low, middle, high, furl, python;
  const warnings = [];
  const ours = objectWith({
    echo: (value) => value,
    refuse: () => Promise.reject(new RemoteError('builtins.IndexError', 'é'.repeat(501))),
    crash: () => assert.fail('/a/private/path'),
  });
  const callOurs = (method, source) => python.call('call', [ours, method, source]);

  before(async () => {
    [low, middle, high] = await sortedPems(3);
    furl = await startPythonTub(new URL('tub_peer.py', import.meta.url), middle);
    python = await clientTub(low, { warn: (line) => warnings.push(line) }).getReference(furl);
  });

  test('every kind of value keeps its meaning, in arguments and in answers', async () => {
    for (const [source, value] of VALUES) {
      assert.equal(await python.call('describe', [value]), source);
      assert.deepEqual(await python.call('make', [source]), value);
      assert.equal(await callOurs('echo', `[${source}]`), source);
    }
    assert.equal(await python.call('describe', [[new Float(2), NaN, -Infinity]]), '[2.0, nan, -inf]');
    const point = new Copyable('point', new Map([['x', 1]]));
    assert.deepEqual(await python.call('make', ['point']), point);
    assert.equal(await python.call('describe', [point]), 'Point(1)');
  });

  test('arguments go by name', async () => {
    assert.equal(await python.call('echo', [], { keywords: { value: 5 } }), 5);
    assert.equal(await callOurs('echo', '{"value": 5}'), '5');
    assert.match(await callOurs('echo', '{"other": 5}'), /^Violation: .*"other" is unknown/);
    assert.match(await callOurs('echo', '[1, 2]'), /^Violation: expected at most 1/);
  });

  test('long values and many calls at once arrive whole', async () => {
    const values = Array.from({ length: 200 }, (_, at) => seededBytes(at === 7 ? 900_000 : at * 11, at));
    assert.deepEqual(await Promise.all(values.map((value) => python.call('echo', [value]))), values);
  });

  test('a part that Python shares is one object', async () => {
    const [first, second] = await python.call('make', ['[[1]] * 2']);
    assert.deepEqual(first, [1]);
    assert.equal(first, second);
  });

  test('a value that cannot travel fails only its own call', async () => {
    await assert.rejects(python.call('make', ['cycle']), /contains itself/);
    await assert.rejects(python.call('make', ['Decimal(1)']), /"decimal" are not accepted/);
    await assert.rejects(python.call('make', ['[1, object()]']), /could not send its answer/);
    assert.match(await callOurs('echo', '[[1, object()]]'), /^Violation/);
    const cycle = [];
    cycle.push(cycle);
    await assert.rejects(python.call('echo', [cycle]), /contains itself/);
    await assert.rejects(python.call('echo', [new Copyable('unknown', new Map())]), /Violation/);
    assert.deepEqual(await python.call('make', ['[[2]] * 2']), [[2], [2]]);
  });

  test('failures cross in both directions, and our bugs stay private', async () => {
    await assert.rejects(python.call('make', ['1 / 0']), (error) => {
      assert.equal(error.message, 'builtins.ZeroDivisionError: division by zero');
      return error.parents.includes('builtins.ArithmeticError');
    });
    await assert.rejects(python.call('absent'), RemoteError);
    assert.equal(await callOurs('refuse', '[]'), `IndexError: ${'é'.repeat(500)}`);
    assert.match(await callOurs('constructor', '[]'), /^Violation: there is no method/);
    assert.equal(await callOurs('crash', '[]'), 'RuntimeError: internal error');
    assert.match(warnings.join('\n'), /^a call from .* failed: \/a\/private\/path$/);
  });

  test('references keep their identity, and a released one is freed', async () => {
    assert.equal(await python.call('echo', [ours]), ours);
    const counter = await python.call('counter');
    assert.deepEqual([await counter.call('add', [2]), await counter.call('add', [3])], [2, 5]);
    assert.equal(await python.call('is_counter', [counter]), true);
    assert.equal(await python.call('echo', [counter]), counter);
    assert.equal(await python.call('live_counters'), 1);
    counter.release();
    await until(async () => (await python.call('live_counters')) === 0);
    await assert.rejects(counter.call('add', [1]), /released/);
  });

  test('we dial as the deciding side, past a dead address, and Python takes our pings', async () => {
    const target = parseFurl(furl);
    const hints = ['tor:abc.onion:1', `tcp:127.0.0.1:${await freePort()}`, ...target.hints];
    const tub = clientTub(high, { limits: { pingAfterMs: 2 } });
    const reference = await tub.getReference(formatFurl({ ...target, hints }));
    assert.equal(await reference.call('make', ['__import__("time").sleep(0.05) or 1']), 1);
    assert.equal(await reference.call('echo', [2]), 2);
    await assert.rejects(reference.call('echo', [python]), /another connection/);
  });

  test('a wrong tub id or swissnum is refused, without repeating the swissnum', async () => {
    const tub = clientTub(high);
    const changed = (part) => tub.getReference(formatFurl({ ...parseFurl(furl), ...part }));
    await assert.rejects(changed({ tubId: idOf(low) }), /another node or program listens there/);
    await assert.rejects(changed({ swissnum: 'hunter2' }), ({ message }) => {
      assert.match(message, /does not know the secret part/);
      return !message.includes('hunter2');
    });
    assert.equal(await (await changed({})).call('echo', [1]), 1);
  });

  test('Python dials us, whichever side decides, and only with the right FURL', async () => {
    for (const [ourPem, theirPem] of [
      [low, high],
      [high, low],
    ]) {
      const good = (await listeningTub(ourPem)).tub.register('secret', ours);
      const dial = (target) => python.call('dial', [theirPem, target, 'echo', '[7]']);
      assert.equal(await dial(good), '7');
      assert.match(await dial(`${good}x`), /^unreachable: no object has that name/);
      assert.match(await dial(good.replace(idOf(ourPem), idOf(middle))), /^unreachable: .*unknown TubID/);
    }
  });

  test('an answer over the limit ends the connection and fails what waits', async () => {
    const reference = await clientTub(high).getReference(furl);
    const calls = [reference.call('make', ['b"x" * 2 ** 20']), reference.call('echo', [1])];
    await Promise.all(calls.map((call) => assert.rejects(call, /more than 1048576 bytes/)));
  });
});
