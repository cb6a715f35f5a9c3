import assert from 'node:assert/strict';
import { test } from 'node:test';
import { FsError } from '#fs/core/errors.js';
import { needsFuse, testMount } from '../../support/fuse.ts';
import { mountedDrive, overriding } from './mounted.ts';

/** Records the changes of names that reach the core. */
function recording(calls) {
  const recorded = (core, name) => [name, (...args) => (calls.push([name, ...args]), core[name](...args))];
  return (core) =>
    overriding(core, Object.fromEntries(['rename', 'unlink'].map((name) => recorded(core, name))));
}

test('an unlinked file stays usable, outlives its directory and has no hidden name', needsFuse, async (t) => {
  const calls = [];
  const { py, mount } = await mountedDrive(t, { wrap: recording(calls) });
  await py(`
    os.mkdir("d")
    fd = os.open("d/f", os.O_RDWR | os.O_CREAT)
    os.write(fd, b"before ")
    os.unlink("d/f")
    same(os.listdir("d"), [])
    os.rmdir("d")
    same(os.listdir("."), [])
    os.write(fd, b"after!"); os.ftruncate(fd, 12); os.fchmod(fd, 0o640); os.utime(fd, (1, 2)); os.fsync(fd)
    os.setxattr(fd, "user.x", b"y"); same(os.getxattr(fd, "user.x"), b"y")
    info = os.fstat(fd)
    same((info.st_size, info.st_nlink, info.st_mode, info.st_mtime), (12, 0, 0o100640, 2))
    same(Path(f"/proc/self/fd/{fd}").read_text(), "before after")
  `);
  await mount.unmount();
  assert.deepEqual(calls, [['unlink', '/d/f']]);
});

test('a rename over an open file is one step, and its reader keeps the old content', needsFuse, async (t) => {
  const calls = [];
  const { py, mount } = await mountedDrive(t, { wrap: recording(calls) });
  await py(`
    Path("doc").write_text("the old text"); Path("tmp").write_text("new")
    with open("doc") as reader:
      os.rename("tmp", "doc")
      same(os.listdir("."), ["doc"])
      same(Path("doc").read_text(), "new")
      same((os.fstat(reader.fileno()).st_size, reader.read()), (12, "the old text"))
  `);
  await mount.unmount();
  assert.deepEqual(calls, [['rename', '/tmp', '/doc']]);
});

test('a failed rename over an open file loses neither', needsFuse, async (t) => {
  const { py } = await mountedDrive(t, {
    wrap: (core) => overriding(core, { rename: () => Promise.reject(new FsError('ENOSPC')) }),
  });
  await py(`
    Path("doc").write_text("old"); Path("tmp").write_text("new")
    with open("doc") as reader:
      same(error(os.rename, "tmp", "doc"), "ENOSPC")
      same(reader.read(), "old")
    same({name: Path(name).read_text() for name in os.listdir(".")}, {"doc": "old", "tmp": "new"})
  `);
});

test("a user's own .fuse_hidden name is an ordinary name", needsFuse, async (t) => {
  const { py } = await mountedDrive(t);
  await py(`
    name = ".fuse_hidden0000000200000001"
    with open("f", "w") as file:
      file.write("kept"); os.rename("f", name)
    same((os.listdir("."), Path(name).read_text()), ([name], "kept"))
    with open(name) as file:
      os.unlink(name)
      same((os.listdir("."), file.read()), ([], "kept"))
  `);
});

test('an open file follows its directory, and leaves the old path free', needsFuse, async (t) => {
  const { py } = await mountedDrive(t);
  await py(`
    os.mkdir("d"); fd = os.open("d/f", os.O_RDWR | os.O_CREAT)
    os.rename("d", "e"); os.mkdir("d"); Path("d/f").write_text("other")
    os.write(fd, b"mine"); os.fchmod(fd, 0o600)
    same([(Path(name).read_text(), os.stat(name).st_mode) for name in ("e/f", "d/f")], [("mine", 0o100600), ("other", 0o100644)])
  `);
});

for (const [change, after] of [
  ['Path(there + "/tmp").write_text("new"); os.rename(there + "/tmp", there + "/f")', '"new"'],
  ['os.unlink(there + "/f")', 'False'],
  ['os.rename(there + "/f", there + "/g")', 'False'],
]) {
  test(`an open file stays itself after another mount does ${change}`, needsFuse, async (t) => {
    const { py, filesystem } = await mountedDrive(t);
    const other = await testMount(t, filesystem);
    await py(
      `
      there = sys.argv[2]
      Path("f").write_text("the old text")
      fd = os.open("f", os.O_RDONLY); ino = os.fstat(fd).st_ino
      ${change}
      os.fchmod(fd, 0o600)
      same(os.path.exists("f") and Path("f").read_text(), ${after})
      Path("f").write_text("x")
      os.utime(fd, (1, 2))
      same((os.fstat(fd).st_ino, os.read(fd, 99)), (ino, b"the old text"))
      same((os.stat("f").st_mode, os.stat("f").st_mtime > 2), (0o100644, True))
      `,
      other.mountpoint,
    );
  });
}

test('a file that is replaced between its lookup and its open is read whole', needsFuse, async (t) => {
  let onLookup;
  const lookup = (core) => async (path) => {
    const node = await core.lookup(path);
    if (path === '/f') await onLookup?.();
    return node;
  };
  const { py, filesystem } = await mountedDrive(t, {
    wrap: (core) => overriding(core, { lookup: lookup(core) }),
  });
  await py(`Path("f").write_text("old"); Path("tmp").write_text("a longer text")`);
  onLookup = () => ((onLookup = undefined), filesystem.rename('/tmp', '/f'));
  await py(`same(os.read(os.open("f", os.O_RDONLY), 99), b"a longer text")`);
});

test('readers see whole files while two mounts replace them', needsFuse, async (t) => {
  const { py, filesystem } = await mountedDrive(t);
  const other = await testMount(t, filesystem);
  await py(
    `
    from concurrent.futures import ThreadPoolExecutor
    Path("f").write_bytes(b"\\1" * 100)
    def replace(top, name):
      for n in range(1, 100):
        Path(top, name).write_bytes(bytes([n]) * (100 * n)); os.rename(Path(top, name), Path(top, "f"))
    def read():
      for _ in range(200):
        try: data = Path("f").read_bytes()
        except OSError as failure:
          # The kernel gives up when it loses the race with a rename twice in a row.
          same(failure.errno, errno.ESTALE); continue
        same((len(data), len(set(data))), (100 * data[0], 1))
    with ThreadPoolExecutor(5) as pool:
      for job in [pool.submit(replace, ".", "a"), pool.submit(replace, sys.argv[2], "b"), *(pool.submit(read) for _ in range(3))]: job.result()
    same(os.listdir("."), ["f"])
    `,
    other.mountpoint,
  );
});
