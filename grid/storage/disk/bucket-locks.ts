interface Queue {
  /** Settles when the last writer in the queue has finished. */
  writer: Promise<unknown>;
  /** The readers that came after that writer. */
  readers: Set<Promise<unknown>>;
  users: number;
}

/** For each bucket: any number of readers or one writer, in order of arrival. */
export class BucketLocks {
  readonly #queues = new Map<string, Queue>();

  async run<Result>(bucket: string, mode: 'read' | 'write', task: () => Promise<Result>): Promise<Result> {
    const queue = this.#queues.get(bucket) ?? { writer: Promise.resolve(), readers: new Set(), users: 0 };
    this.#queues.set(bucket, queue);
    const { writer, readers } = queue;
    const result = (mode === 'read' ? writer : Promise.all([writer, ...readers])).then(task);
    const finished = result.catch(() => undefined);
    if (mode === 'read') {
      readers.add(finished);
    } else {
      queue.writer = finished;
      queue.readers = new Set();
    }
    queue.users++;
    try {
      return await result;
    } finally {
      readers.delete(finished);
      if (--queue.users === 0) this.#queues.delete(bucket);
    }
  }
}
