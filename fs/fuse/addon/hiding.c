/*
 * libfuse knows a file only by its name, so it keeps an open one reachable after an unlink or a rename over it
 * by renaming it to .fuse_hidden*. Only the kernel's request tells such a rename from a user's. Included by
 * session.c.
 */

/* As `RenamePurpose` in binding.ts. */
enum { RENAME_BY_USER, RENAME_HIDE_UNLINKED, RENAME_HIDE_REPLACED, RENAME_HIDE_DISPLACED, RENAME_PARK };

/* Marks a request of our own. The kernel's numbers never get this high. */
#define OWN_REQUEST UINT64_MAX
#define MAX_LOOKUPS 8

static _Thread_local struct {
  bool parking;
  bool displaced;
  int lookups_left;
  uint64_t hidden_in;
  char hidden_name[64];
} hiding;

static int getattr_with_purpose(const char *path, struct stat *stat) {
  return fuse_native_getattr(path, stat, request->opcode == FUSE_LOOKUP);
}

static int rename_with_purpose(const char *from, const char *to) {
  if (hiding.parking) return fuse_native_rename(from, to, RENAME_PARK);
  const char *name = strrchr(to, '/') + 1;
  int purpose = hiding.displaced ? RENAME_HIDE_DISPLACED : RENAME_HIDE_UNLINKED;
  hiding.hidden_in = request->nodeid;
  if (request->opcode == FUSE_RENAME) {
    const struct fuse_rename_in *rename = request_body();
    const char *old_name = (const char *)(rename + 1);
    const char *new_name = old_name + strlen(old_name) + 1;
    if (strcmp(name, new_name) == 0) return fuse_native_rename(from, to, RENAME_BY_USER);
    purpose = RENAME_HIDE_REPLACED;
    hiding.hidden_in = rename->newdir;
  }
  int result = fuse_native_rename(from, to, purpose);
  if (result == 0) snprintf(hiding.hidden_name, sizeof hiding.hidden_name, "%s", name);
  return result;
}

/* libfuse also unlinks a hidden name after the last release, but that name was never stored. */
static int unlink_if_asked(const char *path) {
  bool asked = request && request->opcode == FUSE_UNLINK && request->unique != OWN_REQUEST;
  return asked ? fuse_native_unlink(path) : -ENOENT;
}

static void process(struct fuse_chan *channel, const struct fuse_in_header *next) {
  const struct fuse_in_header *outer = request;
  request = next;
  clears_set_id = asks_to_clear_set_id();
  fuse_session_process(fuse_chan_session(channel), (const char *)next, next->len, channel);
  request = outer;
}

/*
 * Has libfuse move the name it just hid to the root, with a slash in front. There it outlives its directory,
 * which fstat and fchmod need, and no user's name can equal it.
 */
static void park_hidden_name(struct fuse_chan *channel) {
  struct {
    struct fuse_in_header header;
    struct fuse_rename_in rename;
    char names[2 * sizeof hiding.hidden_name + 1];
  } park = {*request, {.newdir = FUSE_ROOT_ID}};
  int length = sprintf(park.names, "%s%c/%s", hiding.hidden_name, '\0', hiding.hidden_name) + 1;
  park.header.len = sizeof park.header + sizeof park.rename + length;
  park.header.opcode = FUSE_RENAME;
  park.header.unique = OWN_REQUEST;
  park.header.nodeid = hiding.hidden_in;
  hiding.hidden_name[0] = '\0';
  hiding.parking = true;
  process(channel, &park.header);
  hiding.parking = false;
}

/* Parks before the reply, since the kernel keeps the directory from being removed only until then. */
static int send_reply(struct fuse_chan *channel, const struct iovec parts[], size_t count) {
  if (!parts) return 0;
  const struct fuse_out_header *reply = parts[0].iov_base;
  if (reply->unique != request->unique) return send_parts(fuse_chan_fd(channel), parts, count);
  if (hiding.hidden_name[0]) park_hidden_name(channel);
  if (request->unique == OWN_REQUEST) return 0;
  if (request->opcode == FUSE_LOOKUP && reply->error == -ESTALE && --hiding.lookups_left > 0) {
    hiding.displaced = true;
    return 0;
  }
  return send_amended(fuse_chan_fd(channel), parts, count);
}

/*
 * A lookup gets ESTALE when an open file has lost that name elsewhere: on another mount, say. libfuse would give
 * the name's new file the same kernel inode, and its size would cut short the readers of the old one. So it is
 * told of an unlink first, whose request has the same form, and then asked again.
 */
static void serve_request(struct fuse_chan *channel, struct fuse_in_header *next) {
  const struct fuse_in_header original = *next;
  hiding.lookups_left = MAX_LOOKUPS;
  for (process(channel, next); hiding.displaced; process(channel, next)) {
    next->opcode = FUSE_UNLINK;
    next->unique = OWN_REQUEST;
    process(channel, next);
    *next = original;
    hiding.displaced = false;
  }
}
