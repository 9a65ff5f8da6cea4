// What the worklist does only at the station: load its later pages, leave its list for X, and open a recording by keys or at a time.
const TYPING_MS = 400;
let searches = 0;

const tableFrom = async (answer) => new DOMParser().parseFromString(await (await answer).text(), "text/html").getElementById("worklist");

/** Where the page has only the most urgent rows, the station finds those that match. */
async function searchAll(waitMs, toPage) {
  const mine = ++searches;
  shown.textContent = "Searching…";
  await new Promise((done) => setTimeout(done, waitMs));
  const found = mine === searches && (await tableFrom(fetch("/search", { method: "POST", body: JSON.stringify(selection()) })));
  if (mine !== searches) return;
  takeRows(found, toPage);
}

function takeRows(from, toPage) {
  // The rows that are here already stay, so that a click or a key on one is not lost.
  const [known, focused] = [new Map(rows.map((row) => [row.dataset.key, row])), document.activeElement];
  rows.splice(0, rows.length, ...[...from.tBodies[0].rows].map((row) => known.get(row.dataset.key) ?? row));
  delete table.dataset.partial;
  const sorted = table.tHead.querySelector("[aria-sort]");
  if (sorted) sortBy(sorted, sorted.getAttribute("aria-sort"));
  turnTo(toPage);
  focused.focus({ preventScroll: true });
}

if ("incomplete" in table.dataset) {
  const find = (waitMs, toPage = 0) => searchAll(waitMs, toPage).catch(() => (shown.textContent = "The station does not answer."));
  search.addEventListener("input", () => find(TYPING_MS));
  for (const button of filters) button.addEventListener("click", () => find(0));
  if (search.value || filter !== filters[0].dataset.filter) find(0, page);
}

async function loadTheRest() {
  const whole = await tableFrom(fetch("/?every_row"));
  if (!searches) takeRows(whole, page);
}

if ("partial" in table.dataset && !searches) loadTheRest().catch(() => (shown.textContent = "Only the first recordings are listed. Load the page anew."));

// next_recording.js reads this.
addEventListener("pagehide", () => keep("holterqc list", { selection: selection(), keys: matchingRows().map((row) => row.dataset.key) }));
addEventListener("pageshow", (event) => event.persisted && location.reload()); // or Back would show the states of before

body.addEventListener("click", (event) => {
  const cell = event.target.matches("canvas") && event.target.closest("[data-link]");
  if (!cell) return;
  const { margin, width } = SMALL_TIMELINE;
  const share = ((event.offsetX * (width + 2 * margin)) / event.target.clientWidth - margin) / width;
  location.href = `${cell.parentNode.querySelector("a").href}?t=${Math.max(0, Math.round(share * cell.dataset.link))}`;
});

addEventListener("keydown", (event) => {
  const links = [...body.querySelectorAll("td:first-child a")];
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (step) (links[links.indexOf(document.activeElement) + step] ?? search).focus();
  else if (event.key === "/" && event.target !== search) search.focus();
  else return;
  event.preventDefault();
});
