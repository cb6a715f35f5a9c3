import { parentPort } from 'node:worker_threads';
import { callJob } from './call.js';
import { packBytes, packFailure, unpackBytes } from './messages.js';
import type { JobReply, JobRequest } from './messages.js';

function reply(message: JobReply): void {
  parentPort?.postMessage(...packBytes(message, () => true));
}

parentPort?.on('message', ({ id, module, name, args }: JobRequest) => {
  callJob(module, name, unpackBytes(args))
    .then((result) => reply({ id, result }))
    .catch((error: unknown) => reply({ id, failure: packFailure(error) }));
});
