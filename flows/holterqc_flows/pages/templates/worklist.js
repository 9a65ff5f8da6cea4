// Only one page of rows is in the document at a time, which keeps thousands of recordings quick.
const SMALL_TIMELINE = { margin: 6, width: 180, top: 8, height: 20 };
const table = document.getElementById("worklist");
const body = table.tBodies[0];
const pageSize = Number(table.dataset.pageSize);
const rows = [];
const searchText = new Map();
const collator = new Intl.Collator(undefined, { numeric: true });
const [search, shown, previous, next] = ["search", "shown", "previous", "next"].map(byId);
const filters = [...document.querySelectorAll("[data-filter]")];
let filter = filters[0].dataset.filter;
let page = 0;

function addRows(more) {
  for (const row of more) {
    rows.push(row);
    searchText.set(row, `${row.textContent} ${row.cells[0].title}`.toLowerCase());
  }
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

function matchingRows() {
  const words = search.value.toLowerCase().split(/\s+/);
  const passes = (row) => !filter || row.dataset.tags.split(" ").includes(filter);
  return rows.filter((row) => passes(row) && words.every((word) => searchText.get(row).includes(word)));
}

function show(toPage, size = pageSize) {
  const matching = matchingRows();
  const visible = matching.slice(toPage * size, (toPage + 1) * size);
  const fragment = document.createDocumentFragment();
  for (const row of visible) {
    row.hidden = false;
    const cell = row.querySelector("[data-timeline]");
    if (cell && !cell.firstChild) drawSmallTimeline(cell);
    fragment.append(row);
  }
  body.replaceChildren(fragment);
  const among = matching.length < rows.length ? ` that match, among ${rows.length}` : "";
  const range = `${toPage * size + 1} to ${toPage * size + visible.length} of ${matching.length}${among}`;
  const none = filter === "waiting" && !search.value ? "Nothing needs a person." : "No recording matches.";
  shown.textContent = "partial" in table.dataset ? "Loading the rest…" : visible.length ? `Showing ${range}` : none;
  previous.hidden = next.hidden = matching.length <= size;
  previous.disabled = toPage === 0;
  next.disabled = (toPage + 1) * size >= matching.length;
}

function turnTo(toPage) {
  page = toPage;
  show(page);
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
  const keys = new Map(rows.map((row) => [row, sortKey(row.cells[heading.cellIndex])]));
  rows.sort((first, second) => {
    const [a, b] = [keys.get(first), keys.get(second)];
    if (a === "" || b === "") return (a === "") - (b === ""); // empty cells go last either way
    return sign * (typeof a === "number" ? a - b : collator.compare(a, b));
  });
  turnTo(0);
}

for (const button of table.tHead.querySelectorAll("button")) {
  button.addEventListener("click", () => sortBy(button.parentNode));
}
for (const button of filters) {
  button.addEventListener("click", () => {
    filter = button.dataset.filter;
    for (const other of filters) other.setAttribute("aria-pressed", other === button);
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
addRows(body.rows);
show(0);
