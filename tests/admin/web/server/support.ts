import { request } from 'node:http';
import { text } from 'node:stream/consumers';

/** Unlike `fetch`, it sends any header and any path as given. `place` is a URL, or has a `socketPath`. */
export function ask(place, method, path, { headers, body } = {}) {
  const target = typeof place === 'string' ? { host: '127.0.0.1', port: new URL(place).port } : place;
  return new Promise((resolve, reject) => {
    request({ ...target, method, path, headers, agent: false }, (reply) =>
      text(reply).then((body) => resolve({ status: reply.statusCode, headers: reply.headers, body }), reject),
    )
      .on('error', reject)
      .end(body);
  });
}
