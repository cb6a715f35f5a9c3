// The process behind a `Keeper`. It ends when its parent hangs up.
import { callJob } from '../../grid/workers/call.js';
import { packFailure } from '../../grid/workers/messages.js';
import type { JobReply, JobRequest } from '../../grid/workers/messages.js';

const ignore = (): undefined => undefined;

// A service manager signals all processes at once, and the parent has yet to save.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, ignore);

process.on('message', ({ id, module, name, args }: JobRequest) => {
  const send = (reply: JobReply): unknown => process.send?.(reply, ignore);
  callJob(module, name, args).then(
    (result) => send({ id, result }),
    (error: unknown) => send({ id, failure: packFailure(error) }),
  );
});
