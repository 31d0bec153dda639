// The editor. The unsaved edits and the undo stack are in the server's session; this only shows them.
import { $, element, money, STATUSES } from './text.js';

const FIELDS = {
  title: { label: 'Title', show: String },
  askingPrice: { label: 'Price', show: money },
  bedrooms: { label: 'Bedrooms', show: String },
  status: { label: 'Status', show: (status) => STATUSES[status] },
};

// Not kept in sessionStorage, which a duplicated tab would share.
const windowId = crypto.randomUUID();
const form = $('#editor');
/** The fields with input that the session has not got yet. */
const typed = new Set();
let draft = null;
let queue = Promise.resolve();

const hasEdits = () => typed.size > 0 || draft?.changed.length > 0;

async function request(method, path, body) {
  const headers = { 'x-window': windowId, ...(body && { 'content-type': 'application/json' }) };
  const response = await fetch(`/draft${path}`, { method, headers, body: JSON.stringify(body) }).catch(() => {
    throw new Error('The server cannot be reached.');
  });
  const answer = await response.json();
  if (!response.ok) throw Object.assign(new Error(answer.message), { code: answer.code });
  return answer;
}

/** One piece of work at a time, so that a save never overtakes an edit. */
function inTurn(work) {
  queue = queue.then(work).catch((error) => {
    say(error.message, 'error');
    if (error.code === 'SESSION_LOST') takeInSaves();
  });
  return queue;
}

function say(text, tone = '') {
  Object.assign($('#message'), { textContent: text, className: tone });
}

async function reload(id = draft.id) {
  show(await request('GET', `/listings/${id}`));
  say(hasEdits() ? 'Unsaved. Only this window sees these edits.' : '');
}

function show(newer) {
  draft = newer;
  $('#address').textContent = `${draft.address.street}, ${draft.address.city}`;
  $('#details').textContent = [draft.agent?.name, ...draft.features].filter(Boolean).join(' · ');
  for (const name of Object.keys(FIELDS)) {
    const field = form.elements[name];
    const value = String(field.type === 'number' ? Number(draft[name]) : draft[name]);
    if (!typed.has(field) && field.value !== value) field.value = value;
    field.classList.toggle('changed', draft.changed.includes(name));
  }
  showButtons();
}

/** Not `disabled`, which would drop the keyboard's focus. */
function showButtons() {
  $('#undo').ariaDisabled = !draft.canUndo && typed.size === 0;
  $('#redo').ariaDisabled = !draft.canRedo;
  $('#save').ariaDisabled = !hasEdits();
}

async function send(field) {
  if (!typed.has(field) || !field.checkValidity()) return;
  const { name, value } = field;
  const changes = { [name]: name === 'bedrooms' ? Number(value) : value, version: draft.version };
  await request('PATCH', `/listings/${draft.id}`, changes);
  if (field.value === value) typed.delete(field);
  await reload();
}

async function save() {
  for (const field of typed) await send(field);
  try {
    const { saved } = await request('POST', '/save');
    await reload();
    say(saved > 0 ? 'Saved.' : 'There was nothing to save.');
  } catch (error) {
    if (error.code !== 'OPTIMISTIC_LOCK') throw error;
    showConflict(...(await request('GET', '/conflicts')));
  }
}

function showConflict({ mine, theirs }) {
  const rows = Object.entries(FIELDS).map(([name, { label, show }]) => {
    const cell = (value, isChanged) => element('td', isChanged ? element('mark', show(value)) : show(value));
    const right = theirs ? cell(theirs[name], theirs[name] !== draft[name]) : element('td', 'Deleted');
    return element('tr', element('th', label), cell(draft[name], name in mine), right);
  });
  $('#conflict tbody').replaceChildren(...rows);
  $('#conflict').showModal();
}

async function resolve(resolution) {
  await request('POST', '/resolve', { resolution });
  await (resolution === 'overwrite' ? save() : reload());
}

/** Opens a listing, or none for null. Resolves to the id of the one that is open afterwards. */
export async function openListing(id) {
  await inTurn(async () => {
    if (id === draft?.id || (hasEdits() && !confirm('Discard your unsaved edits?'))) return;
    await request('DELETE', '');
    typed.clear();
    if (id === null) {
      draft = null;
      say('');
    } else await reload(id);
    form.hidden = id === null;
  });
  return draft?.id ?? null;
}

/** For when the open listing may have changed. The session keeps its view of one that it has edited. */
export function takeInSaves() {
  inTurn(async () => {
    if (!draft) return;
    const newer = await request('GET', `/listings/${draft.id}`);
    // A restarted server has no word of the sessions that it had.
    if (draft.changed.length > 0 && !newer.canUndo && !newer.canRedo && newer.changed.length === 0)
      say('The session has ended, and its unsaved edits are lost.', 'error');
    // What is being typed belongs to the version on the screen.
    else if (typed.size > 0) return;
    show(newer);
  });
}

form.oninput = ({ target }) => {
  typed.add(target);
  showButtons();
};
for (const name of ['change', 'focusout'])
  form.addEventListener(name, ({ target }) => inTurn(() => send(target)));
form.onsubmit = (event) => {
  event.preventDefault();
  inTurn(() => hasEdits() && save());
};
for (const step of ['undo', 'redo'])
  $(`#${step}`).onclick = () =>
    inTurn(async () => {
      // Input that was refused never reached the session, and is the first thing to go.
      if (typed.size > 0) typed.clear();
      else await request('POST', `/${step}`);
      await reload();
    });
$('#conflict form').onsubmit = ({ submitter }) => {
  if (submitter.value) inTurn(() => resolve(submitter.value));
};
window.onbeforeunload = (event) => {
  if (hasEdits()) event.preventDefault();
};
