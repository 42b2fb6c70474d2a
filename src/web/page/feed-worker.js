// Keeps one stream from the service, and hands each overview to every open tab. It is a worker because a
// browser slows the timers of a hidden tab, and shared because it allows only six connections to one host.

const TICK_MS = 1000;

/** After this long a silence the plant is asked for outright, as a proxy may be holding the stream back. */
const ASK_AFTER_MS = 1800;
const ANSWER_WITHIN_MS = 3000;

/** The service ends each stream after 15 s, so one that is older than this is dead. */
const LONGEST_STREAM_MS = 20_000;

/** @type {Overview | undefined} */
let overview;
let heard = 0;
let failed = false;
let isAsking = false;
/** @type {{ source: EventSource, opened: number } | undefined} */
let stream;

/** A tab asks for each message, so that none pile up for one that is frozen or closed. @type {Set<MessagePort>} */
const waiting = new Set();
let [serial, published] = [0, 0];

/** @type {(port: MessagePort) => void} */
const send = (port) => port.postMessage({ serial, overview, failed, age: Date.now() - heard });

function publish() {
  [serial, published] = [serial + 1, Date.now()];
  waiting.forEach(send);
  waiting.clear();
}

/** @param {Overview} news */
function take(news) {
  [overview, heard, failed] = [news, Date.now(), false];
  publish();
}

async function ask() {
  if (isAsking) return;
  isAsking = true;
  try {
    const response = await fetch("api/plant",
      { headers: { "X-Requested-With": "sgd" }, signal: AbortSignal.timeout(ANSWER_WITHIN_MS) });
    if (!response.ok) throw new Error(`HTTP ${response.status}`);
    take(await response.json());
  } catch {
    failed = Date.now() - heard > TICK_MS / 2 || !stream;
    publish();
  }
  isAsking = false;
}

function listen() {
  stream?.source.close();
  const source = new EventSource("api/stream");
  stream = { source, opened: Date.now() };
  let hasDelivered = false;
  source.onmessage = ({ data }) => {
    hasDelivered = true;
    /** @type {Overview} */
    const news = JSON.parse(data);
    // What a proxy has held back is older than what was asked for meanwhile.
    if (!overview || news.time >= overview.time) take(news);
  };
  source.onerror = () => {
    source.close();
    stream = undefined;
    if (hasDelivered) listen();
    else void ask();
  };
}

/** Each message from a tab is the serial number of the last one that it has drawn. @param {MessagePort} port */
function serve(port) {
  port.onmessage = ({ data }) => (data < serial ? send(port) : waiting.add(port));
}

setInterval(() => {
  /** The clock may have been set back. @param {number} time */
  const since = (time) => Math.abs(Date.now() - time);
  if (!stream || since(stream.opened) > LONGEST_STREAM_MS) listen();
  if (since(heard) > ASK_AFTER_MS) void ask();
  if (since(published) > 1.5 * TICK_MS || failed) publish();
}, TICK_MS);

if ("onconnect" in self) self.onconnect = (/** @type {MessageEvent} */ { ports }) => ports.forEach(serve);
else serve(/** @type {MessagePort} */ (/** @type {unknown} */ (self)));
listen();
