// What the worklist does only at the station: load its later pages, and open a recording by keys or at a time.
const TYPING_MS = 400;
let searches = 0;

const tableFrom = async (answer) => new DOMParser().parseFromString(await (await answer).text(), "text/html").getElementById("worklist");

/** Where the page has only the most urgent rows, the station finds those that match. */
async function searchAll(waitMs) {
  const mine = ++searches;
  shown.textContent = "Searching…";
  await new Promise((done) => setTimeout(done, waitMs));
  const found = mine === searches && (await tableFrom(fetch("/search", { method: "POST", body: JSON.stringify({ tag: filter, words: search.value.slice(0, 200) }) })));
  if (mine !== searches) return;
  rows.length = 0;
  searchText.clear();
  addRows([...found.tBodies[0].rows]);
  delete table.dataset.partial;
  turnTo(0);
}

if ("incomplete" in table.dataset) {
  const find = (waitMs) => searchAll(waitMs).catch(() => (shown.textContent = "The station does not answer."));
  search.addEventListener("input", () => find(TYPING_MS));
  for (const button of filters) button.addEventListener("click", () => find(0));
}

async function loadTheRest() {
  const whole = await tableFrom(fetch("/?every_row"));
  if (searches) return;
  const addressOf = (row) => row.querySelector("a").getAttribute("href");
  const [known, focused] = [new Set(rows.map(addressOf)), document.activeElement];
  addRows([...whole.tBodies[0].rows].filter((row) => !known.has(addressOf(row))));
  delete table.dataset.partial;
  const sorted = table.tHead.querySelector("[aria-sort]");
  if (sorted) sortBy(sorted, sorted.ariaSort);
  else show(page);
  focused.focus({ preventScroll: true });
}

if ("partial" in table.dataset) loadTheRest().catch(() => (shown.textContent = "Only the first recordings are listed. Load the page anew."));

body.addEventListener("click", (event) => {
  const cell = event.target.matches("canvas") && event.target.closest("[data-link]");
  if (!cell) return;
  const share = (event.offsetX - SMALL_TIMELINE.margin) / SMALL_TIMELINE.width;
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
