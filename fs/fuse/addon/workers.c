/* The threads that read the kernel's requests. Each waits for one answer at a time. Included by session.c. */

/* A thread is added whenever all are waiting, so slow calls keep no others out until there are this many. */
#define MAX_WORKERS 4096
#define MAX_IDLE_WORKERS 16
#define STACK_SIZE (256 * 1024)

struct worker {
  pthread_t thread;
  fuse_thread_t *mount;
  struct worker *next;
  _Alignas(struct fuse_in_header) char buffer[];
};

static void *work(void *data);

/* Needs the lock. Returns an errno. */
static int add_worker(fuse_thread_t *mount) {
  struct worker *worker = malloc(sizeof *worker + REQUEST_SIZE);
  if (!worker) return ENOMEM;
  worker->mount = mount;
  worker->next = mount->workers;

  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, STACK_SIZE);
  sigset_t all, before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  int error = pthread_create(&worker->thread, &attributes, work, worker);
  pthread_sigmask(SIG_SETMASK, &before, NULL);
  pthread_attr_destroy(&attributes);
  if (error) {
    free(worker);
    return error;
  }
  mount->workers = worker;
  mount->worker_count++;
  mount->idle_count++;
  return 0;
}

/* A worker can be cancelled only while it waits for a request, so calls under way are answered first. */
static void stop_workers(fuse_thread_t *mount) {
  pthread_mutex_lock(&mount->lock);
  if (!mount->stopping) {
    for (struct worker *worker = mount->workers; worker; worker = worker->next) pthread_cancel(worker->thread);
  }
  mount->stopping = true;
  pthread_mutex_unlock(&mount->lock);
}

static void join_worker(struct worker *worker) {
  if (!worker) return;
  pthread_join(worker->thread, NULL);
  free(worker);
}

static void leave(void *data) {
  struct worker *self = data;
  fuse_thread_t *mount = self->mount;
  pthread_mutex_lock(&mount->lock);
  struct worker **link = &mount->workers;
  while (*link != self) link = &(*link)->next;
  *link = self->next;
  struct worker *previous = mount->last_to_leave;
  mount->last_to_leave = self;
  bool last = --mount->worker_count == 0;
  pthread_mutex_unlock(&mount->lock);

  join_worker(previous);
  if (!last) return;
  fuse_destroy(mount->fuse);
  napi_call_threadsafe_function(mount->to_main_thread, NULL, napi_tsfn_nonblocking);
}

/* Returns whether this worker is still wanted. */
static bool serve_one(struct worker *self) {
  fuse_thread_t *mount = self->mount;
  pthread_setcancelstate(PTHREAD_CANCEL_ENABLE, NULL);
  ssize_t length = read(fuse_chan_fd(mount->channel), self->buffer, REQUEST_SIZE);
  int error = errno;
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, NULL);
  if (length < 0 && (error == EINTR || error == EAGAIN || error == ENOENT)) return true;
  if (length <= 0) {
    stop_workers(mount);
    return false;
  }

  pthread_mutex_lock(&mount->lock);
  if (--mount->idle_count == 0 && !mount->stopping && mount->worker_count < MAX_WORKERS) add_worker(mount);
  pthread_mutex_unlock(&mount->lock);

  serve_request(mount->channel, (void *)self->buffer);

  pthread_mutex_lock(&mount->lock);
  bool wanted = mount->idle_count < MAX_IDLE_WORKERS;
  if (wanted) mount->idle_count++;
  pthread_mutex_unlock(&mount->lock);
  return wanted;
}

static void *work(void *data) {
  pthread_cleanup_push(leave, data);
  while (serve_one(data)) continue;
  pthread_cleanup_pop(true);
  return NULL;
}
