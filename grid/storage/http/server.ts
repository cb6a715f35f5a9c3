import { constants } from 'node:crypto';
import { createServer } from 'node:http';
import type { Socket } from 'node:net';
import { TLSSocket, createSecureContext } from 'node:tls';
import { messageOf } from '../../errors.js';
import { Budget } from '../../tasks/budget.js';
import type { DiskServer } from '../disk/disk-server.js';
import { Connections } from './server/connections.js';
import type { Connection } from './server/connections.js';
import type { Service } from './server/handlers.js';
import { DEFAULT_LIMITS, MAX_HEADER_BYTES } from './server/limits.js';
import type { ServerLimits } from './server/limits.js';
import { Refusal, asRefusal } from './server/refusal.js';
import { findRoute } from './server/routes.js';
import { sameSecret } from './server/secrets.js';
import { Uploads } from './server/uploads.js';
import { Visit } from './server/visit.js';
import { BYTES_TYPE, authorizationOf } from './wire/messages.js';

const WARNING_INTERVAL_MS = 10_000;

export interface HttpStorageOptions {
  readonly storage: DiskServer;
  readonly swissnum: string;
  /** The node's certificate and its private key. */
  readonly pem: string;
  readonly warn: (message: string) => void;
  readonly limits?: Partial<ServerLimits>;
}

export interface HttpStorage {
  /** Takes over a TCP socket whose unread bytes start with a TLS hello. */
  accept(socket: Socket): void;
  /** Ends every connection and upload, and waits for work on the disk. The storage stays open. */
  close(): Promise<void>;
}

export function createHttpStorage({
  storage,
  swissnum,
  pem,
  warn,
  ...options
}: HttpStorageOptions): HttpStorage {
  const limits = { ...DEFAULT_LIMITS, ...options.limits };
  const authorization = Buffer.from(authorizationOf(swissnum));
  const secureContext = createSecureContext({
    cert: pem,
    key: pem,
    minVersion: 'TLSv1.2',
    secureOptions: constants.SSL_OP_NO_RENEGOTIATION,
  });
  const connections = new Connections(limits);
  const service: Service = {
    storage,
    uploads: new Uploads(),
    transferMemory: new Budget(limits.transferMemory),
    messageMemory: new Budget(limits.messageMemory),
  };
  const running = new Set<Promise<void>>();
  let lastWarning = -Infinity;
  let isClosed = false;

  function ownFailure(error: unknown): Refusal {
    // Any client can repeat a request that fails, and must not fill the log by that.
    if (performance.now() - lastWarning >= WARNING_INTERVAL_MS) {
      lastWarning = performance.now();
      warn(`a storage request failed: ${messageOf(error)}`);
    }
    return new Refusal(500, 'the server failed; see its log');
  }

  async function serve(visit: Visit, connection: Connection): Promise<void> {
    try {
      const { handler, target } = findRoute(visit.request);
      await handler(visit, service, target);
    } catch (error) {
      if (error === connection.signal.reason) return;
      const { status, message } = asRefusal(error) ?? ownFailure(error);
      if (visit.response.headersSent) throw error;
      visit.request.resume();
      // Tahoe-LAFS's client looks at the status of a read only if the reply has the type of a share.
      await visit.reply(status, { 'content-type': BYTES_TYPE }, Buffer.from(message));
    }
    visit.request.resume();
  }

  // It never listens, and `Connection` keeps the deadlines.
  const http = createServer({ maxHeaderSize: MAX_HEADER_BYTES, keepAliveTimeout: 0 }, (request, response) => {
    response.sendDate = false;
    if (!sameSecret(Buffer.from(request.headers.authorization ?? ''), authorization)) {
      response.writeHead(401, { connection: 'close', 'content-length': 0 }).end();
      return;
    }
    const connection = connections.of(request.socket);
    if (!connection?.begin()) return;
    const served = serve(new Visit(request, response, connection), connection)
      .catch(() => connection.destroy())
      .finally(() => {
        running.delete(served);
        connection.end();
      });
    running.add(served);
  });

  return {
    accept(socket) {
      socket.on('error', () => socket.destroy());
      if (isClosed || socket.destroyed || !connections.makeRoom()) {
        socket.destroy();
        return;
      }
      const secure = new TLSSocket(socket.setNoDelay(), { isServer: true, secureContext });
      connections.add(secure);
      http.emit('connection', secure);
    },
    async close() {
      isClosed = true;
      connections.destroyAll();
      await Promise.all(running);
      await service.uploads.abortAll();
    },
  };
}
