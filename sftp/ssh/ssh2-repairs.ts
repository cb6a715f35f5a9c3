// All that relies on the inside of ssh2, which is why its version is pinned.
import type { Connection, PublicKeyAuthContext } from 'ssh2';

interface Protocol {
  readonly _kexinit: unknown;
  readonly _handlers: { SERVICE_REQUEST: (protocol: Protocol, service: string) => void };
  serviceAccept(service: string): void;
}

function protocolOf(client: Connection): Protocol {
  return (client as unknown as { _protocol: Protocol })._protocol;
}

/** During a key exchange ssh2 queues all that is sent, without a limit. */
export function isExchangingKeys(client: Connection): boolean {
  return protocolOf(client)._kexinit !== undefined;
}

/** paramiko asks for the login service before each attempt, and ssh2 would hang up at the second. */
export function allowRepeatedServiceRequests(client: Connection): void {
  const handlers = protocolOf(client)._handlers;
  const original = handlers.SERVICE_REQUEST;
  let asked = false;
  handlers.SERVICE_REQUEST = (protocol, service) => {
    if (asked && service === 'ssh-userauth') protocol.serviceAccept(service);
    else original(protocol, service);
    asked = true;
  };
}

/** ssh2 would answer a question about `rsa-sha2-256` with `ssh-rsa`, which strict clients take for a no. */
export function echoSignatureAlgorithm({ key, hashAlgo }: PublicKeyAuthContext): void {
  if (hashAlgo) key.algo = hashAlgo.replace('sha', 'rsa-sha2-');
}
