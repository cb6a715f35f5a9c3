import { TahoeError } from '../../../grid/errors.js';

/** Replaces `find`, which must occur exactly `times` times, or all from `find` up to the next `until`. */
interface Edit {
  readonly find: string;
  readonly times?: number;
  readonly until?: string;
  readonly put: string;
}

/** Our repairs to fuse-native.c 2.2.6, in order. What they call is in calls.c and session.c. */
const edits: readonly Edit[] = [
  // A call lives on the stack of the thread that waits for it, so a thread leaves nothing behind.
  { find: '#include <uv.h>', put: '#include <semaphore.h>' },
  {
    find: 'typedef struct {\n  napi_env env;',
    until: 'typedef struct {\n  napi_ref self;',
    put: '#include "session.h"\n',
  },
  {
    find: 'napi_ref self;',
    put: 'napi_ref lent;\n  struct timespec times[2];\n  struct fuse_context caller;\n  bool clears_set_id;',
  },
  { find: 'uv_sem_t sem;\n  uv_async_t async;', put: 'sem_t answered;' },
  { find: 'static pthread_key_t', until: '// Methods', put: '#include "calls.c"\n' },
  { find: 'static void fuse_native_dispatch_init', until: 'NAPI_INIT() {', put: '#include "session.c"\n' },
  { find: '*l = get_thread_locals();', put: 'call = { 0 }, *l = &call;' },
  { find: 'uv_async_send(&(l->async));', until: 'return l->res;', put: 'await_answer(l);\\\n' },
  { find: '(uv_async_t* handle, ', put: '(' },
  { find: 'napi_get_reference_value(env, l->self, &(argv[0]));', put: 'argv[0] = token_of(env, l);' },
  {
    find: 'NAPI_ARGV_BUFFER_CAST(fuse_thread_locals_t *, l, 0);',
    put: 'fuse_thread_locals_t *l = pointer_of(env, argv[0]);',
  },
  {
    find: 'signalBlk\\\n    l->res = res;',
    until: 'return NULL;',
    put: 'if (res >= 0) signalBlk\\\n    answer(env, l, res);\\\n',
  },
  {
    find: 'const napi_node_version* version;',
    until: 'NAPI_EXPORT_FUNCTION(fuse_native_mount)',
    put: 'NAPI_EXPORT_FUNCTION(fuse_native_socket_pair)\n',
  },
  { find: 'NAPI_EXPORT_FUNCTION(fuse_native_signal_init)', put: '' },

  // A buffer is taken back at every answer, also at an error.
  { find: 'napi_create_external_buffer(env, ', times: 7, put: 'lend_buffer(env, l, ' },

  // Every handler learns the caller, the handle and the flags.
  { find: 'napi_create_uint32(env, l->op, &(argv[1]));', put: 'argv[1] = describe_call(env, l);' },
  {
    find: '(rename, 2, 0, (const char *path, const char *dest), {',
    put: '(rename, 2, 0, (const char *path, const char *dest, int purpose), {\n  l->flags = purpose;',
  },
  {
    find: '(getattr, 1, 1, (const char *path, struct stat *stat), {',
    put: '(getattr, 1, 1, (const char *path, struct stat *stat, bool lookup), {\n  l->flags = lookup;',
  },
  { find: 'l->info->fh = fd;', times: 3, put: 'l->info->fh = fd;\n    l->info->direct_io = fd & 1;' },

  // Names are bytes, and a path may be null.
  { find: 'napi_create_string_utf8(env, ', times: 42, put: 'string_of_bytes(env, ' },
  {
    find: 'NAPI_ARGV_UTF8(linkname, l->len, 2)',
    until: '})',
    put: 'NAPI_ARGV_BUFFER(target, 2)\n  populate_link(target, target_len, l);\n',
  },

  // Times are signed nanoseconds; inode numbers and block counts are wider than 32 bits.
  { find: 'l->atime = timespec_to_uint64', until: '}, {', put: 'memcpy(l->times, tv, sizeof l->times);\n' },
  { find: 'FUSE_UINT64_TO_INTS_ARGV(l->atime, 3)', until: '})', put: 'pass_times(env, l, &argv[3]);\n' },
  {
    find: 'NAPI_ARGV_BUFFER_CAST(uint32_t*, ints, 2)',
    times: 3,
    put: 'NAPI_ARGV_BUFFER_CAST(double*, ints, 2)',
  },
  {
    find: 'uint32_t stats_length;',
    until: '})\n\n#ifdef __APPLE__',
    put: 'NAPI_ARGV_BUFFER_CAST(double*, numbers, 3)\n  populate_directory(env, argv[2], numbers, l);\n',
  },
];

export function repairSource(original: string): string {
  return edits.reduce(applyEdit, original);
}

function applyEdit(source: string, { find, times = 1, until, put }: Edit): string {
  const [before = '', ...rest] = source.split(find);
  if (rest.length !== times) throw mismatch(find, times, rest.length);
  const kept = rest.map((part) => {
    const end = until === undefined ? 0 : part.indexOf(until);
    if (end < 0) throw mismatch(until ?? find, 1, 0);
    return part.slice(end);
  });
  return [before, ...kept].join(put);
}

function mismatch(anchor: string, expected: number, found: number): TahoeError {
  return new TahoeError(
    `cannot repair fuse-native: expected ${expected} of ${JSON.stringify(anchor)} in its source, found ${found}; ` +
      'reinstall tahoe-drive to get fuse-native 2.2.6',
  );
}
