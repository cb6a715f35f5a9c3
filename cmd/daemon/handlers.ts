import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../grid/errors.js';
import type { StorageServer } from '../../grid/storage/server.js';
import { withoutCaps } from '../text/safe-line.js';
import { backlogOf, waitForGrid } from './backlog.js';
import type { Backlog, Params, ServerSummary, WaitResult } from './control/methods.js';
import type { Handlers } from './control/server.js';
import type { Log } from './log.js';
import { ownIdentity } from './process-identity.js';
import type { Services } from './services.js';

const SERVER_DEADLINE_MS = 2000;
const IDLE_POLLS = 20;
const POLL_MS = 100;

/** What requests can reach of the daemon. */
export interface DaemonState {
  readonly log: Log;
  /** Pending while the daemon starts. */
  readonly services: Promise<Services>;
  readonly activeRequests: number;
  readonly stopping: boolean;
  /** Aborts just before the services close. */
  readonly closing: AbortSignal;
  /** Resolves once the services have closed. */
  stop(): Promise<WaitResult>;
}

async function summarize(server: StorageServer): Promise<ServerSummary> {
  let availableBytes: number | undefined;
  let spaceProblem: string | undefined;
  try {
    availableBytes = (await server.space(AbortSignal.timeout(SERVER_DEADLINE_MS))).available;
  } catch (error) {
    spaceProblem = messageOf(error);
  }
  const { id, nickname } = server.identity;
  const { connected, problem = spaceProblem } = server.status();
  return { id, nickname, connected, problem: problem && withoutCaps(problem), availableBytes };
}

/** Gives other requests, such as the unmount that made the daemon idle, a moment to finish. */
async function becomesIdle(daemon: DaemonState): Promise<boolean> {
  const { mounts } = await daemon.services;
  for (let poll = 0; poll < IDLE_POLLS && mounts.list().length === 0; poll++) {
    if (daemon.activeRequests <= 1) return true;
    await sleep(POLL_MS);
  }
  return false;
}

export function createHandlers(daemon: DaemonState): Handlers {
  const sync = async (
    { timeoutSeconds }: Params<'sync'>,
    call: { readonly signal: AbortSignal; readonly progress: (backlog: Backlog) => void },
  ): Promise<WaitResult> => {
    const { drive } = await daemon.services;
    const signal = AbortSignal.any([call.signal, daemon.closing]);
    return waitForGrid(drive, { timeoutSeconds, signal, onProgress: call.progress });
  };

  return {
    sync,

    async mount(request, { signal }) {
      const { mounts } = await daemon.services;
      return mounts.mount(request, signal);
    },

    async holdMount({ mountpoint }, { signal, progress }) {
      const { mounts } = await daemon.services;
      daemon.log.on('line', progress);
      try {
        await mounts.hold(mountpoint, signal);
        return daemon.stopping ? { lastWait: await daemon.stop() } : {};
      } finally {
        daemon.log.off('line', progress);
      }
    },

    async releaseMount({ mountpoint }) {
      const { mounts } = await daemon.services;
      await mounts.hold(mountpoint, AbortSignal.abort());
      return null;
    },

    async unmount(params, call) {
      const { mounts } = await daemon.services;
      await mounts.unmount(params.mountpoint);
      return sync(params, call);
    },

    async status() {
      const { context, drive, mounts } = await daemon.services;
      const servers = await Promise.all(context.servers().map(summarize));
      return { pid: process.pid, mounts: mounts.list(), servers, backlog: backlogOf(drive) };
    },

    async stop({ onlyIfIdle }, { progress }) {
      if (onlyIfIdle && !(await becomesIdle(daemon))) return null;
      const { drive } = await daemon.services;
      const reporter = setInterval(() => {
        if (!daemon.closing.aborted) progress(backlogOf(drive));
      }, 5 * POLL_MS);
      try {
        return { ...(await daemon.stop()), process: ownIdentity() };
      } finally {
        clearInterval(reporter);
      }
    },
  };
}
