import assert from 'node:assert/strict';
import { testDrive } from '../../support/drive.ts';
import { python, testMount } from '../../support/fuse.ts';

/** The object with some members replaced. */
export function overriding(object, members) {
  return new Proxy(object, {
    get(_, key) {
      const value = key in members ? members[key] : object[key];
      return typeof value === 'function' ? value.bind(object) : value;
    },
  });
}

/** A new drive on a kernel mount, seen through `wrap`. `py` runs Python there, and fails at any warning. */
export async function mountedDrive(t, { wrap = (filesystem) => filesystem, ...options } = {}) {
  const { filesystem, drive } = await testDrive(t);
  const mounted = await testMount(t, wrap(filesystem), options);
  async function py(script, ...args) {
    const output = await python(mounted.mountpoint, script, ...args);
    assert.deepEqual(mounted.warnings, []);
    return output;
  }
  return { ...mounted, filesystem, drive, py };
}
