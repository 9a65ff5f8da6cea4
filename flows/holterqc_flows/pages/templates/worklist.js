// Only one page of rows is in the document at a time, which keeps thousands of recordings quick.
const SMALL_TIMELINE = { margin: 6, width: 180, top: 8, height: 20 };
const table = document.getElementById("worklist");
const body = table.tBodies[0];
const pageSize = Number(table.dataset.pageSize);
const rows = [...body.rows];
const collator = new Intl.Collator(undefined, { numeric: true });
const [search, shown, previous, next] = ["search", "shown", "previous", "next"].map(byId);
const filters = [...document.querySelectorAll("[data-filter]")];
let filter = filters[0].dataset.filter;
let page = 0;
const sinceYesterday = filters.find((button) => button.dataset.arrivals);
// The search can be a patient's name, so the view is kept in the tab and never in the address.
const VIEW = `holterqc view ${location.pathname.replace(/index\.html$/, "")}`;

/** Give the reader's own midnight, in seconds since 1970. */
function midnight(daysAgo) {
  const now = new Date();
  return new Date(now.getFullYear(), now.getMonth(), now.getDate() - daysAgo) / 1000;
}

function writeArrival(cell) {
  if (!cell.dataset.value) return;
  const seconds = Number(cell.dataset.value);
  const arrived = new Date(1000 * seconds);
  const day = ["Today", "Yesterday"].find((_, ago) => seconds >= midnight(ago) && seconds < midnight(ago - 1));
  cell.textContent = day ?? arrived.toLocaleDateString("en-GB", { day: "numeric", month: "short" });
  cell.appendChild(document.createElement("small")).textContent = day ? arrived.toTimeString().slice(0, 5) : arrived.getFullYear();
}

function drawSmallTimeline(cell) {
  const { margin, width, top, height } = SMALL_TIMELINE;
  const context = freshContext(cell.appendChild(document.createElement("canvas")), width + 2 * margin, 30);
  const columns = cell.dataset.timeline.match(/.{5}/g) ?? [];
  const edge = (index) => margin + Math.round((index * width) / columns.length);
  columns.forEach((digits, index) => {
    const [left, right] = [edge(index), edge(index + 1)];
    drawColumn(context, left, top, right - left, height, [...digits.slice(0, 4)].map(Number));
    if (digits[4] & 1) drawMarker(context, (left + right) / 2, top, top);
  });
  columns.forEach((digits, index) => digits[4] & 2 && drawEvent(context, edge(index + 0.5), top + 9, 8));
}

/** The station selects by the same rules. */
function selection() {
  const byDate = filter === sinceYesterday.dataset.filter;
  return { tag: byDate ? "" : filter, words: search.value, since: byDate ? midnight(1) : 0 };
}

function matchingRows() {
  const { tag, words, since } = selection();
  const wanted = words.normalize().toLowerCase().split(/\s+/);
  const passes = (row) => (!tag || row.dataset.tags.split(" ").includes(tag)) && (row.lastElementChild.dataset.value ?? 0) >= since;
  return rows.filter((row) => passes(row) && wanted.every((word) => row.dataset.search.includes(word)));
}

function show(toPage, size = pageSize) {
  const matching = matchingRows();
  const visible = matching.slice(toPage * size, (toPage + 1) * size);
  const fragment = document.createDocumentFragment();
  for (const row of visible) {
    row.hidden = false;
    const cell = row.querySelector("[data-timeline]");
    if (cell && !cell.firstChild) drawSmallTimeline(cell);
    writeArrival(row.lastElementChild);
    fragment.append(row);
  }
  body.replaceChildren(fragment);
  const arrivals = JSON.parse(sinceYesterday.dataset.arrivals).filter(([at]) => at >= midnight(1));
  sinceYesterday.lastElementChild.textContent = arrivals.reduce((sum, [, count]) => sum + count, 0);
  const among = matching.length < rows.length ? ` that match, among ${rows.length}` : "";
  const range = `${toPage * size + 1} to ${toPage * size + visible.length} of ${matching.length}${among}`;
  const none = filter === "waiting" && !search.value ? "Nothing needs a person." : "No recording matches.";
  shown.textContent = "partial" in table.dataset ? "Loading the rest…" : visible.length ? `Showing ${range}` : none;
  previous.hidden = next.hidden = matching.length <= size;
  previous.disabled = toPage === 0;
  next.disabled = (toPage + 1) * size >= matching.length;
}

function turnTo(toPage) {
  const last = "partial" in table.dataset ? toPage : Math.ceil(matchingRows().length / pageSize) - 1;
  page = Math.max(0, Math.min(toPage, last));
  show(page);
  const sorted = table.tHead.querySelector("[aria-sort]");
  keep(VIEW, { filter, words: search.value, page, column: sorted?.textContent, direction: sorted?.getAttribute("aria-sort") });
}

function keep(name, value) {
  try {
    sessionStorage.setItem(name, JSON.stringify(value));
  } catch {
    // A browser that stores nothing still has a worklist.
  }
}

function restoreView() {
  let view = {};
  try {
    view = JSON.parse(sessionStorage.getItem(VIEW)) ?? {};
  } catch {
    // As above.
  }
  choose(filters.find((button) => button.dataset.filter === view.filter) ?? filters[0]);
  search.value = view.words ?? "";
  const heading = [...table.tHead.rows[0].cells].find((each) => each.textContent === view.column);
  if (heading) sortBy(heading, view.direction);
  turnTo(view.page ?? 0);
}

function choose(button) {
  filter = button.dataset.filter;
  for (const other of filters) other.setAttribute("aria-pressed", other === button);
}

/** A failure's message spans several columns. */
function cellUnder(heading, row) {
  let column = 0;
  return [...row.cells].find((cell) => (column += cell.colSpan) > heading.cellIndex);
}

function sortKey(cell) {
  if (!cell || cell.colSpan > 1) return "";
  return "value" in cell.dataset ? Number(cell.dataset.value) : cell.textContent;
}

function sortBy(heading, wanted) {
  const flipped = { ascending: "descending", descending: "ascending" }[heading.getAttribute("aria-sort")];
  const direction = wanted ?? flipped ?? heading.dataset.first ?? "ascending";
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", direction);
  const sign = direction === "ascending" ? 1 : -1;
  const keys = new Map(rows.map((row) => [row, sortKey(cellUnder(heading, row))]));
  rows.sort((first, second) => {
    const [a, b] = [keys.get(first), keys.get(second)];
    if (a === "" || b === "") return (a === "") - (b === ""); // empty cells go last either way
    return sign * (typeof a === "number" ? a - b : collator.compare(a, b));
  });
}

for (const button of table.tHead.querySelectorAll("button")) {
  button.addEventListener("click", () => {
    sortBy(button.parentNode);
    turnTo(0);
  });
}
for (const button of filters) {
  button.addEventListener("click", () => {
    choose(button);
    turnTo(0);
  });
}
for (const [button, step] of [[previous, -1], [next, 1]]) {
  button.addEventListener("click", () => {
    turnTo(page + step);
    scrollTo(0, 0);
  });
}
search.addEventListener("input", () => {
  if (filter === "waiting") filters[1].click(); // whoever looks for a name wants it found, finished or not
  turnTo(0);
});
addEventListener("beforeprint", () => show(0, rows.length));
addEventListener("afterprint", () => show(page));
restoreView();
