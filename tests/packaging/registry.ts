import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';

/** An npm registry on loopback that offers just the packages installed in a checkout. */
export async function localRegistry(checkout) {
  const read = (...path) => JSON.parse(readFileSync(join(checkout, ...path), 'utf8'));
  const folders = Object.keys(read('package-lock.json').packages).filter(
    (folder) => folder !== '' && existsSync(join(checkout, folder, 'package.json')),
  );
  const packages = new Map();

  const server = createServer((request, response) => {
    const name = decodeURIComponent(request.url.slice(1));
    const folder = folders[/^-\/(\d+)\.tgz$/.exec(name)?.[1]];
    if (folder) {
      const args = [
        '-c',
        '--exclude=./node_modules',
        '--transform=s,^\\.,package,',
        '--hard-dereference',
        '.',
      ];
      spawn('tar', args, { cwd: join(checkout, folder) }).stdout.pipe(response);
    } else if (packages.has(name)) {
      response.setHeader('content-type', 'application/json').end(JSON.stringify(packages.get(name)));
    } else {
      response.writeHead(404).end();
    }
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  const url = `http://127.0.0.1:${server.address().port}/`;

  for (const [index, folder] of folders.entries()) {
    const manifest = read(folder, 'package.json');
    const { name, version } = manifest;
    if (!packages.has(name)) packages.set(name, { name, 'dist-tags': { latest: version }, versions: {} });
    packages.get(name).versions[version] = { ...manifest, dist: { tarball: `${url}-/${index}.tgz` } };
  }
  return url;
}
