import { until } from '../../support/cli.ts';
import { masked } from './masks.ts';

const TEXT = '0123456789'.repeat(20);
const HEADERS = ['content-range', 'accept-ranges', 'content-disposition', 'etag', 'location'];

function upload(fields) {
  const form = new FormData();
  form.append('file', new Blob([TEXT]), 'posted.txt');
  for (const [name, value] of Object.entries(fields)) form.append(name, value);
  return form;
}

const children = JSON.stringify({
  file: ['filenode', { ro_uri: '$FILE', metadata: { colour: 'red', size: 1.5 } }],
  tiny: ['filenode', { ro_uri: 'URI:LIT:ne' }],
});
const future = JSON.stringify({ future: ['unknown', { rw_uri: 'x-future:w', ro_uri: 'x-future:r' }] });

// Each is [status, request, body, headers]. `NAME=` in front keeps the answer as `$NAME`.
// WAIT is a GET that is repeated until the operation has finished.
const REQUESTS = [
  [200, 'D= POST /uri?t=mkdir'],
  [200, 'OTHER= PUT /uri?t=mkdir&format=MDMF'],
  [200, 'RO= GET /uri/$D?t=readonly-uri'],
  [200, 'FILE= PUT /uri', TEXT],
  [200, 'PUT /uri', ''],
  [200, 'MUTABLE= PUT /uri?format=sdmf', TEXT],
  [400, 'PUT /uri?format=bogus', TEXT],
  [400, 'PUT /uri?t=bogus'],
  [201, 'PUT /uri/$D/a.txt', TEXT],
  [200, 'PUT /uri/$D/a.txt', `${TEXT}!`],
  [409, 'PUT /uri/$D/a.txt?replace=false', TEXT],
  [400, 'PUT /uri/$D/a.txt?replace=maybe', TEXT],
  [400, 'PUT /uri/$D/a.txt?offset=1', TEXT],
  [201, 'PUT /uri/$D/sub/e%CC%81%20x.html', TEXT],
  [409, 'PUT /uri/$D/a.txt/below', TEXT],
  [400, 'PUT /uri/$D/sub', TEXT],
  [201, 'PUT /uri/$D/mdmf?format=MDMF', TEXT],
  [200, 'PUT /uri/$D/mdmf?offset=195', 'appended'],
  [400, 'PUT /uri/$D/mdmf?offset=-1', 'x'],
  [501, 'PUT /uri/$D/part', 'x', { 'content-range': 'bytes 0-0/2' }],
  [200, 'PUT /uri/$MUTABLE', 'replaced'],
  [200, 'GET /uri/$MUTABLE'],
  [200, 'GET /uri/$D/mdmf'],
  [200, 'GET /uri/$D/sub/%C3%A9%20x.html'],
  [200, 'HEAD /uri/$D/a.txt'],
  [206, 'GET /uri/$FILE', undefined, { range: 'bytes=5-14' }],
  [206, 'GET /uri/$FILE', undefined, { range: 'bytes=-7' }],
  [206, 'GET /uri/$FILE', undefined, { range: 'bytes=190-999' }],
  [206, 'GET /uri/$D/mdmf', undefined, { range: 'bytes=190-' }],
  [416, 'GET /uri/$FILE', undefined, { range: 'bytes=200-300' }],
  [200, 'GET /uri/$FILE', undefined, { range: 'lines=1-2' }],
  [200, 'GET /uri/$FILE?filename=x.txt&save=true'],
  [200, 'GET /named/$FILE/photo.png'],
  [200, 'GET /file/$FILE/@@named=/x.txt'],
  [400, 'GET /file/$D/x'],
  [400, 'PUT /named/$FILE/x', TEXT],
  [200, 'GET /uri/$FILE?t=json'],
  [200, 'GET /uri/URI:LIT:ne?t=json'],
  [200, 'GET /uri/$D/a.txt?t=json'],
  [200, 'GET /uri/$D/mdmf?t=json'],
  [200, 'GET /uri/$D/a.txt?t=uri'],
  [200, 'GET /uri/$D/mdmf?t=readonly-uri'],
  [400, 'GET /uri/$D/a.txt?t=bogus'],
  [400, 'GET /uri/$D?t=bogus'],
  [404, 'GET /uri/$D/absent'],
  [404, 'GET /uri/$D/absent/below?t=json'],
  [400, 'GET /uri/$D/a.txt/below'],
  [400, 'GET /uri/$D//a.txt'],
  [400, 'GET /uri/nonsense'],
  [410, `GET /uri/URI:CHK:${'a'.repeat(26)}:${'a'.repeat(52)}:1:1:100`],
  [410, `GET /uri/URI:DIR2:${'a'.repeat(26)}:${'a'.repeat(52)}?t=json`],
  [404, 'GET /nowhere'],
  [200, 'POST /uri/$D?t=mkdir&name=made'],
  [409, 'POST /uri/$D?t=mkdir&name=made&replace=false'],
  [200, 'POST /uri/$D/made/below?t=mkdir'],
  [200, 'POST /uri/$D?t=mkdir-with-children&name=full', children],
  [200, 'FIXED= POST /uri?t=mkdir-immutable', children],
  [200, 'GET /uri/$FIXED?t=json'],
  [200, 'POST /uri?t=mkdir-immutable', '{}'],
  [400, 'POST /uri?t=mkdir-immutable', '{"m": ["filenode", {"rw_uri": "$MUTABLE"}]}'],
  [200, 'POST /uri/$OTHER?t=set_children', children],
  [409, 'POST /uri/$OTHER?t=set_children&replace=false', children],
  [200, 'POST /uri/$OTHER?t=set_children', future],
  [200, 'POST /uri/$D?t=upload', upload({})],
  [302, 'POST /uri/$D', upload({ t: 'upload', name: 'named', when_done: '/done' })],
  [409, 'POST /uri/$D?t=upload&replace=false', upload({})],
  [400, 'POST /uri/$D?t=upload', upload({ name: 'a/b' })],
  [200, 'PUT /uri/$D/fixed?t=uri', '$FIXED'],
  [200, 'POST /uri/$D?t=uri&name=other&uri=$OTHER'],
  [200, 'PUT /uri/$D/made/up?t=uri', '$RO'],
  [409, 'PUT /uri/$D/sub?t=uri&replace=only-files', '$FILE'],
  [400, 'PUT /uri/$D/odd?t=uri', 'x-future:w'],
  [200, 'POST /uri/$D?t=rename&from_name=named&to_name=renamed'],
  [404, 'POST /uri/$D?t=rename&from_name=named&to_name=x'],
  [409, 'POST /uri/$D?t=rename&from_name=renamed&to_name=a.txt&replace=false'],
  [400, 'POST /uri/$D?t=rename&from_name=renamed&to_name=a/b'],
  [200, 'POST /uri/$D?t=relink&from_name=renamed&to_dir=$D/sub'],
  [400, 'POST /uri/$D?t=relink&from_name=posted.txt&to_dir=$D/a.txt'],
  [200, 'POST /uri/$D?t=unlink&name=posted.txt'],
  [404, 'POST /uri/$D?t=unlink&name=posted.txt'],
  [200, 'DELETE /uri/$D/made/below'],
  [404, 'DELETE /uri/$D/made/below'],
  [400, 'POST /uri/$D?t=bogus'],
  [200, 'GET /uri/$D/sub?t=json'],
  [200, 'GET /uri/$OTHER?t=json'],
  [200, 'GET /uri/$RO/other?t=json'],
  [200, 'POST /uri/$D?t=stream-manifest'],
  [200, 'POST /uri/$RO?t=stream-manifest'],
  [400, 'POST /uri/$D/a.txt?t=stream-manifest'],
  [400, 'POST /uri/$D?t=start-manifest'],
  [302, 'POST /uri/$D?t=start-manifest&ophandle=m&output=json'],
  [200, 'WAIT /operations/m?output=JSON'],
  [200, 'GET /operations/m?t=status&output=text'],
  [400, 'GET /operations/m?output=xml'],
  [200, 'POST /operations/m?t=cancel&output=text'],
  [404, 'GET /operations/m'],
  [302, 'POST /uri/$D?t=start-deep-stats&ophandle=s&retain-for=600'],
  [200, 'WAIT /operations/s?release-after-complete=true'],
  [404, 'GET /operations/s'],
  [302, 'POST /uri/$D?t=start-deep-size&ophandle=z'],
  [200, 'WAIT /operations/z?output=json'],
  [200, 'GET /operations/z'],
  [200, 'POST /uri/$D?t=check&output=JSON'],
  [200, 'POST /uri/$D/mdmf?t=check&verify=true&add-lease=true&output=json'],
  [200, 'POST /uri/$FILE?t=check&repair=true&output=json'],
  [200, 'POST /uri/URI:LIT:ne?t=check&repair=true&output=json'],
  [200, `POST /uri/URI:CHK:${'a'.repeat(26)}:${'a'.repeat(52)}:1:1:100?t=check&output=json`],
  [400, 'POST /uri/$D?t=check&verify=maybe'],
  [200, 'POST /uri/$D?t=stream-deep-check&verify=true'],
  [200, 'POST /uri/$D?t=stream-deep-check&repair=true'],
  [400, 'POST /uri/$D?t=start-deep-check'],
  [302, 'POST /uri/$D?t=start-deep-check&ophandle=c'],
  [200, 'WAIT /operations/c?output=json'],
  [302, 'POST /uri/$D?t=start-deep-check&ophandle=r&repair=true'],
  [200, 'WAIT /operations/r?output=json'],
];

// The deliberate differences of docs/compatibility.md: [Tahoe-LAFS's status, ours, request, body].
const DIFFERENT = [
  [500, 403, 'PUT /uri/$RO/new', TEXT],
  [500, 403, 'DELETE /uri/$RO/a.txt'],
  [500, 400, 'DELETE /uri/$D'],
  [500, 400, 'POST /uri/$D?t=set_children', 'not JSON'],
  [500, 400, 'PUT /uri/$D/mdmf?offset=9999', 'x'],
  [302, 400, 'POST /uri/$D?t=mkdir&name=w&when_done=http://elsewhere.invalid/'],
  [200, 400, 'POST /uri/$D?t=relink&from_name=full&to_dir=$D/full'],
  [200, 404, 'GET /tahoe.css'],
  [200, 400, 'GET /uri/$D?t=rename-form&name=a.txt'],
];

/** The result of each request. Of a refusal only the status is kept. */
export async function sendRequests(node, isOurs) {
  const kept = {};
  const filled = (text) =>
    typeof text === 'string' ? text.replace(/\$([A-Z]+)/g, (_, name) => kept[name]) : text;
  const results = [];
  const different = DIFFERENT.map(([theirs, ours, ...request]) => [isOurs ? ours : theirs, ...request]);
  for (const row of [...REQUESTS, ...different]) {
    const [expected, line, body, headers] = row;
    const [, keepAs, verb, path] = /^(?:(\w+)= )?(\w+) (.*)/.exec(line);
    const method = verb === 'WAIT' ? 'GET' : verb;
    let response, text;
    await until(async () => {
      // Bytes, unlike a string, are sent with no type.
      const content = typeof body === 'string' ? Buffer.from(filled(body)) : body;
      response = await fetch(node.url + filled(path), { method, body: content, headers, redirect: 'manual' });
      text = await response.text();
      return verb !== 'WAIT' || !text.includes('"finished": false');
    });
    if (keepAs) kept[keepAs] = text;
    const { status, ok } = response;
    const result = { line, asExpected: status === expected, status, body: ok && masked(text) };
    for (const name of status < 400 ? HEADERS : []) {
      if (name === 'etag' && (method === 'HEAD' || path.endsWith('t=json'))) continue;
      result[name] = masked(response.headers.get(name)?.replace(node.url, '') ?? '');
    }
    results.push(different.includes(row) && result.asExpected ? { line, asExpected: true } : result);
  }
  return results;
}
