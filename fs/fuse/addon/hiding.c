/*
 * libfuse keeps an open file reachable after an unlink or a rename over it by renaming it to .fuse_hidden*.
 * Only the kernel's request tells such a rename from a user's. Included by session.c.
 */

/* As `RenamePurpose` in binding.ts. */
enum { RENAME_BY_USER, RENAME_HIDE_UNLINKED, RENAME_HIDE_REPLACED, RENAME_PARK };

/* The kernel's own numbers never get this high. */
#define PARK_REQUEST UINT64_MAX

static _Thread_local struct {
  const struct fuse_in_header *request;
  bool parking;
  uint64_t hidden_in;
  char hidden_name[64];
} serving;

static int rename_with_purpose(const char *from, const char *to) {
  if (serving.parking) return fuse_native_rename(from, to, RENAME_PARK);
  const char *name = strrchr(to, '/') + 1;
  int purpose = RENAME_HIDE_UNLINKED;
  serving.hidden_in = serving.request->nodeid;
  if (serving.request->opcode == FUSE_RENAME) {
    const struct fuse_rename_in *rename = (const void *)(serving.request + 1);
    const char *old_name = (const char *)(rename + 1);
    const char *new_name = old_name + strlen(old_name) + 1;
    if (strcmp(name, new_name) == 0) return fuse_native_rename(from, to, RENAME_BY_USER);
    purpose = RENAME_HIDE_REPLACED;
    serving.hidden_in = rename->newdir;
  }
  int result = fuse_native_rename(from, to, purpose);
  if (result == 0) snprintf(serving.hidden_name, sizeof serving.hidden_name, "%s", name);
  return result;
}

/* libfuse also unlinks a hidden name after the last release, but that name was never stored. */
static int unlink_if_asked(const char *path) {
  return serving.request && serving.request->opcode == FUSE_UNLINK ? fuse_native_unlink(path) : 0;
}

/*
 * Has libfuse move the name it just hid to the root, with a slash in front. There it outlives its directory,
 * which fstat and fchmod need, and no user's name can equal it.
 */
static void park_hidden_name(struct fuse_chan *channel) {
  struct {
    struct fuse_in_header header;
    struct fuse_rename_in rename;
    char names[2 * sizeof serving.hidden_name + 1];
  } request = {*serving.request, {.newdir = FUSE_ROOT_ID}};
  int length = sprintf(request.names, "%s%c/%s", serving.hidden_name, '\0', serving.hidden_name) + 1;
  request.header.len = sizeof request.header + sizeof request.rename + length;
  request.header.opcode = FUSE_RENAME;
  request.header.unique = PARK_REQUEST;
  request.header.nodeid = serving.hidden_in;
  serving.hidden_name[0] = '\0';
  serving.parking = true;
  fuse_session_process(fuse_chan_session(channel), (const char *)&request, request.header.len, channel);
  serving.parking = false;
}

/* Parks before the reply, since the kernel keeps the directory from being removed only until then. */
static int send_reply(struct fuse_chan *channel, const struct iovec parts[], size_t count) {
  if (!parts) return 0;
  const struct fuse_out_header *reply = parts[0].iov_base;
  if (reply->unique == PARK_REQUEST) return 0;
  if (serving.hidden_name[0] && reply->unique == serving.request->unique) park_hidden_name(channel);
  return writev(fuse_chan_fd(channel), parts, count) < 0 ? -errno : 0;
}
