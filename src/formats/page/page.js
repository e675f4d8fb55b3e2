// A report holds its data. The live page has none, and keeps asking for it.

let data = null /* data */;
const POLL_MS = 1000;
const PATIENCE_MS = 3000;

const map = new MapView(byId("map"), byId("place"));
const charts = new Charts(byId("charts"));
const cursor = new Cursor(byId("cursor"), charts, map);

function setTitle(title) {
  document.title = document.querySelector("h1").textContent = title;
}

function showFacts() {
  // The cursor may be in the past, so the live page's title has the present state.
  const latest = data.body && data.states.at(-1);
  setTitle(latest ? `${data.title}: ${latest.state}` : data.title);
  byId("facts").replaceChildren();
  for (const [name, value] of data.facts) {
    const row = add(byId("facts"), "tr");
    add(row, "th", name);
    add(row, "td", value);
  }
  byId("problems").replaceChildren();
  data.problems.forEach(problem => add(byId("problems"), "li", problem));
  byId("fixes").hidden = !hasFixes(data);
  byId("truth").hidden = !data.truth.length;
}

function draw() {
  const span = timeSpan(data);
  charts.show(data, span);
  map.show(data);
  cursor.show(data, span);
}

// An old pose must not look live.
function showSilence() {
  const last = data && timeOfDay(data.epoch_unix_s + timeSpan(data).to);
  setTitle("loamd does not answer");
  byId("silence").textContent = last ? `No answer since ${last}. What is shown is old. Still trying.` : "Still trying.";
  byId("facts").replaceChildren();
}

async function poll() {
  const asked = fetch("live.json", { signal: AbortSignal.timeout(PATIENCE_MS) });
  const answer = await asked.then(response => response.json()).catch(() => null);
  setTimeout(poll, POLL_MS);
  byId("silence").hidden = answer !== null;
  document.body.classList.toggle("stale", answer === null);
  if (answer === null) return showSilence();
  // A daemon that has restarted counts its time anew.
  if (data && Math.abs(answer.epoch_unix_s - data.epoch_unix_s) > 0.1) cursor.move(null);
  data = answer;
  showFacts();
  draw();
}

// The width changes with the window's, and when a scroll bar comes or goes.
let drawnWidth = 0;
new ResizeObserver(([{ contentRect }]) => {
  if (data && contentRect.width !== drawnWidth) requestAnimationFrame(draw);
  drawnWidth = contentRect.width;
}).observe(document.body);

document.body.classList.toggle("live", !data);
if (data) {
  showFacts();
  draw();
} else {
  poll();
}
