import { once } from 'node:events';
import { createServer } from 'node:http';
import { ADMIN_BIN, launch } from '../../support/cli.ts';

export const startAdmin = (directory, ...args) =>
  launch(process.execPath, [ADMIN_BIN, '-d', directory, ...args]);
export const admin = (...args) => startAdmin(...args).done;

/** A web port whose `answer` can be changed. By default it sends `figures`. */
export async function fakeNode(t, figures = { counters: {}, stats: { 'node.uptime': 1 } }) {
  const node = {
    figures,
    paths: [],
    answer: (response) => response.end(JSON.stringify(node.figures)),
  };
  const server = createServer((request, response) => {
    node.paths.push(request.url);
    node.answer(response, request.url);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close().closeAllConnections());
  return Object.assign(node, { url: new URL(`http://127.0.0.1:${server.address().port}/`) });
}
