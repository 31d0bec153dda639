// The search, its results and the strip, all fed by this window's one event stream.
import { openListing, takeInSaves } from './editor.js';
import { $, counted, money, STATUSES } from './text.js';

const LIMIT = 8;
const RETRY_MS = 1000;
/** The server sends its figures twice a second, so this much silence means a dead connection. */
const SILENCE_MS = 10_000;

const search = $('#search');
let openId = null;
let stream;
let timer;

function connect() {
  stream?.close();
  clearTimeout(timer);
  // Tabs in the background would use up the browser's six connections.
  if (document.hidden) return;
  const view = [...new FormData(search), ['limit', LIMIT], ['listing', openId]].filter(([, value]) => value);
  stream = new EventSource(`/events?${new URLSearchParams(view)}`);
  const on = (name, show) => stream.addEventListener(name, ({ data }) => show(JSON.parse(data)));
  let isFirst = true;
  on('listings', (listings) => {
    showListings(listings, !isFirst);
    showConnection('live', 'Live');
    isFirst = false;
  });
  on('count', (count) => {
    $('#count').textContent =
      counted(count, 'listing') + (count > LIMIT ? `, the ${LIMIT} cheapest shown` : '');
  });
  on('listing', takeInSaves);
  on('stats', (stats) => {
    showStats(stats);
    after(SILENCE_MS, reconnect);
  });
  on('failure', ({ message }) => reconnect(message));
  stream.onerror = () => reconnect();
  stream.onopen = loadCities;
  after(SILENCE_MS, reconnect);
}

/** A new stream starts with the newest results, so there is nothing to catch up on. */
function reconnect(reason = 'Reconnecting…') {
  stream.close();
  showConnection('lost', `Disconnected. ${reason}`);
  after(RETRY_MS, connect);
}

function after(delayMs, work) {
  clearTimeout(timer);
  timer = setTimeout(work, delayMs);
}

function showConnection(state, text) {
  document.body.dataset.connection = state;
  if ($('#connection').textContent !== text) $('#connection').textContent = text;
}

function showListings(listings, marksChanges) {
  const focused = document.activeElement;
  const rows = listings.map(({ id, title, street, bedrooms, askingPrice }) => {
    const row = $(`#listing-${id}`) ?? $('#row').content.firstElementChild.cloneNode(true);
    const before = row.textContent;
    row.id = `listing-${id}`;
    row.querySelector('strong').textContent = title;
    row.querySelector('span').textContent = `${street} · ${counted(bedrooms, 'bedroom')}`;
    row.querySelector('b').textContent = money(askingPrice);
    row.firstChild.ariaCurrent = id === openId;
    row.firstChild.onclick = () => choose(id);
    if (marksChanges && row.textContent !== before)
      row.firstChild.animate({ background: 'var(--changed)', offset: 0 }, 2000);
    return row;
  });
  $('#listings').replaceChildren(...rows);
  focused.focus({ preventScroll: true }); // moving a row takes the focus from it
}

function showStats({ workers, watches }) {
  const total = (figure) => workers.reduce((sum, { stack }) => sum + (stack ? figure(stack) : 0), 0);
  const figures = {
    workers: `${workers.filter(({ state }) => state === 'ready').length} of ${workers.length}`,
    channels: total(({ channels }) => channels.open),
    watchers: watches.watchers,
    saves: total(({ saves }) => saves),
    'row-hits': total(({ cache }) => cache.hits),
    'query-hits': total(({ queryCache }) => queryCache.hits),
  };
  for (const [id, figure] of Object.entries(figures))
    $(`#${id}`).textContent = figure.toLocaleString('en-US');
}

async function loadCities() {
  const { city } = search.elements;
  if (city.length > 1) return;
  const response = await fetch('/cities');
  if (response.ok && city.length === 1)
    city.append(...(await response.json()).map((name) => new Option(name)));
}

async function choose(id) {
  const from = $(`#listing-${openId} button`);
  openId = await openListing(id);
  (openId ? $('#editor input') : (from ?? search.elements.text)).focus();
  connect();
}

for (const select of document.querySelectorAll('select[name=status]'))
  select.append(...Object.entries(STATUSES).map(([value, label]) => new Option(label, value)));
search.oninput = connect;
search.onsubmit = (event) => event.preventDefault();
$('#close').onclick = () => choose(null);
document.onvisibilitychange = connect;
connect();
