/**
 * Runs in the browser. Changes go by XMLHttpRequest, which reports the progress of an upload and, unlike a
 * form on a page without referrers, names its origin.
 */
export const SCRIPT = String.raw`
const find = (selector) => document.querySelector(selector);
const here = find('[data-folder]')?.dataset.folder;
let hiding;
let isUploading = false;

function say(text, { isError = false, forMs } = {}) {
  clearTimeout(hiding);
  Object.assign(find('#message'), { textContent: text, hidden: !text, className: isError ? 'card bad' : 'card' });
  if (forMs) hiding = setTimeout(() => say(''), forMs);
}

function send(method, url, body, onProgress) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    request.open(method, url);
    request.setRequestHeader('Accept', 'text/plain');
    request.upload.onprogress = onProgress;
    request.onerror = () => reject(new Error('The node did not answer. Is it still running?'));
    request.onload = () => {
      if (request.status < 300) resolve(request.responseText);
      else reject(new Error(request.status === 409 ? 'That name is taken.' : request.responseText));
    };
    request.send(body);
  });
}

/** Resolves to the text entered, to true when none was asked for, and to undefined on Cancel. */
function ask(question, verb, text) {
  const dialog = find('dialog');
  const input = dialog.querySelector('input');
  const hasText = text !== undefined;
  find('#question').textContent = question;
  dialog.querySelector('.primary').textContent = verb;
  Object.assign(input, { value: text ?? '', hidden: !hasText, required: hasText });
  dialog.returnValue = '';
  dialog.showModal();
  input.select();
  return new Promise((resolve) => {
    dialog.onclose = () => resolve(dialog.returnValue === 'yes' ? !hasText || input.value : undefined);
  });
}

async function askName(question, verb, text) {
  const name = await ask(question, verb, text);
  if (name && /^\.\.?$|\//.test(name)) throw new Error('A name cannot hold a slash, or be . or ..');
  return name;
}

function reload() {
  if (isUploading) say('Done. The list changes when the upload has ended.');
  else location.reload();
}

async function change(fields) {
  say('Saving…');
  await send('POST', here + '?' + new URLSearchParams(fields));
  reload();
}

async function uploadOne(file) {
  const url = here + encodeURIComponent(file.name);
  const exists = await send('GET', url + '?t=readonly-uri').then(() => true, () => false);
  if (exists && !(await ask('Replace “' + file.name + '”?', 'Replace'))) return;
  await send('PUT', url + '?replace=' + (exists ? 'only-files' : 'false'), file, ({ loaded, total }) =>
    say((loaded < total ? 'Sending ' + Math.floor((100 * loaded) / total) + '% of ' : 'Storing ') + file.name + '…'),
  );
}

async function upload(files) {
  if (isUploading) throw new Error('Wait for the upload that is under way.');
  isUploading = true;
  const failures = [];
  for (const file of files) await uploadOne(file).catch((error) => failures.push(file.name + ': ' + error.message));
  isUploading = false;
  // The list must show what did arrive, so the failures outlive the reload.
  if (failures.length > 0) history.replaceState('Not uploaded: ' + failures.join(' '), '');
  reload();
}

const actions = {
  choose: () => find('[type=file]').click(),
  async create() {
    say('Creating…');
    location.assign('/uri/' + encodeURIComponent((await send('POST', '/uri?t=mkdir')).trim()) + '/');
  },
  async mkdir() {
    const name = await askName('Name of the new folder', 'Create', '');
    if (name) await change({ t: 'mkdir', name, replace: false });
  },
  async rename({ name }) {
    const to = await askName('New name for “' + name + '”', 'Rename', name);
    if (to && to !== name) await change({ t: 'rename', from_name: name, to_name: to, replace: false });
  },
  async delete({ name }) {
    if (await ask('Delete “' + name + '”? This cannot be undone.', 'Delete')) await change({ t: 'unlink', name });
  },
  async copy({ link }) {
    try {
      await navigator.clipboard.writeText(location.origin + link);
      say('Copied. Whoever has this link can read what it leads to.', { forMs: 4000 });
    } catch {
      await ask('Copy this read-only link', 'Done', location.origin + link);
    }
  },
};

const report = (error) => say(error.message, { isError: true });

addEventListener('click', async ({ target }) => {
  const { action, name = '', link } = target.closest('[data-action]')?.dataset ?? {};
  if (action) await actions[action]({ name: decodeURIComponent(name), link })?.catch(report);
});
addEventListener('beforeunload', (event) => isUploading && event.preventDefault());

if (find('[type=file]')) {
  find('[type=file]').onchange = ({ target }) => upload([...target.files]).catch(report);
  for (const type of ['dragover', 'dragleave', 'drop']) {
    addEventListener(type, (event) => {
      if (!event.dataTransfer.types.includes('Files')) return;
      event.preventDefault();
      document.body.classList.toggle('dropping', type === 'dragover');
      if (type !== 'drop') return;
      if ([...event.dataTransfer.items].some((item) => item.webkitGetAsEntry()?.isDirectory))
        say('Only files can be dropped here. "tahoe-drive cp -r" copies a folder.', { isError: true });
      else upload([...event.dataTransfer.files]).catch(report);
    });
  }
}

find('#open')?.addEventListener('submit', (event) => {
  const [, cap] = /\/(?:uri|file|named)\/(URI(?::|%3A).+)/i.exec(event.target.uri.value.trim()) ?? [];
  event.target.uri.value = event.target.uri.value.trim();
  if (!cap) return;
  event.preventDefault();
  location.assign('/uri/' + cap.replace(/\/@@named=\/([^?]*).*/, '?filename=$1'));
});

if (history.state) {
  say(history.state, { isError: true });
  history.replaceState(null, '');
}

const times = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'short' });
for (const time of document.querySelectorAll('time')) time.textContent = times.format(new Date(time.dateTime));
`;
