// Like episodes side by side, to be decided together. A call applies to the ticked ones that are drawn.
const [TILE_S, LEAST_TILE_WIDTH, LEAST_TILE_HEIGHT, TILE_FRAME, TILE_GAP] = [10, 480, 140, 26, 6];
const unticked = new Set(); // they stay so however the grid is drawn again
let tiles = [];
let [gridColumns, gridSize, gridFirst] = [1, 1, 0];

const membersOf = (group) => standing.episodes.filter((episode) => episode.group === group);
const isTicked = (episode) => isOpen(episode) && !unticked.has(idOf(episode));
const tickedEpisodes = (among = tiles) => among.filter(({ box }) => box.checked).map(({ episode }) => episode);

function gridInWords() {
  return `${gridFirst + 1} to ${gridFirst + tiles.length} of ${membersOf(view.grid).length}. ${tickedEpisodes().length} ticked: untick any that differ, then decide.`;
}

function toggleGrid(group) {
  if (view.grid === group) return show({ grid: null });
  show({ grid: group, episode: idOf(membersOf(group).find(isOpen) ?? membersOf(group)[0]) });
}

function turnGrid(step) {
  const first = membersOf(view.grid)[gridFirst + step * gridSize];
  if (first) show({ episode: idOf(first) });
}

/** To the page of the next one that is undecided and was not unticked, if there is one. */
function advanceGrid() {
  const next = membersOf(view.grid).slice(gridFirst).find(isTicked) ?? membersOf(view.grid).find(isTicked);
  return next && show({ episode: idOf(next) });
}

function makeTile(episode, width, height) {
  const onchange = () => (unticked[box.checked ? "delete" : "add"](idOf(episode)), showActions());
  const box = element("input", { type: "checkbox", disabled: true, ariaLabel: momentOf(episode.span[0]), onchange });
  const svg = document.createElementNS(byId("paper").namespaceURI, "svg");
  svg.setAttribute("height", height);
  const caption = element("figcaption", {}, box, element("span", {}, `${momentOf(episode.span[0])} · ${episode.figures}`), callBadge(episode));
  const onclick = (event) => {
    box.focus();
    if (event.target !== box) box.click();
  };
  const figure = element("figure", { onclick, ondblclick: () => visit(episode), title: "Click to tick, double-click to open" }, caption, svg);
  const from = startFor(episode, TILE_S);
  const leads = view.leads ?? clearestLeads(...episode.span.slice(0, 2), 2);
  const laneHeight = Math.floor((height - FOOT) / leads.length);
  return { episode, box, figure, svg, plan: { from, rows: 1, head: 0, rowS: TILE_S, leads, width, laneHeight } };
}

async function drawTile({ episode, box, svg, plan }) {
  const tile = new Sheet(svg, plan);
  const page = await ask(ecgAddress(DATA.key, plan, view.filter));
  const tallestMv = FULL_SCALE * Math.max(...page.traces.map(({ unit }) => unit));
  tile.gain = view.gain ?? [10, 5].find((gain) => tallestMv * gain * tile.perMm < 0.8 * tile.laneHeight) ?? 2.5;
  tile.draw(page, DATA.leads, filterRemark());
  tile.shade(episode.span[0], episode.span[1]);
  noteShown(tile);
  if (episode.span[1] > tile.to) addShape(tile.notes, "text", { class: "unusual", x: tile.left, y: tile.height + 12 }, "Only its onset is shown");
  Object.assign(box, { disabled: false, checked: isTicked(episode) });
}

async function drawGrid(mine) {
  const [grid, members] = [byId("grid"), membersOf(view.grid)];
  if (!members.length) return show({ grid: null });
  gridColumns = Math.max(1, Math.floor(grid.clientWidth / LEAST_TILE_WIDTH));
  const rows = Math.max(1, Math.floor(grid.clientHeight / LEAST_TILE_HEIGHT));
  gridSize = gridColumns * rows;
  gridFirst = gridSize * Math.floor(Math.max(0, members.findIndex((episode) => idOf(episode) === view.episode)) / gridSize);
  const share = (length, parts) => Math.floor((length + TILE_GAP) / parts) - TILE_GAP;
  const [width, height] = [share(grid.clientWidth, gridColumns) - 4, share(grid.clientHeight, rows) - TILE_FRAME];
  tiles = members.slice(gridFirst, gridFirst + gridSize).map((episode) => makeTile(episode, width, height));
  grid.style.gridTemplateColumns = `repeat(${gridColumns}, minmax(0, 1fr))`;
  grid.replaceChildren(...tiles.map(({ figure }) => figure));
  showControls({ leads: view.leads ?? [], gain: view.gain ?? 10 });
  for (const tile of tiles) {
    await drawTile(tile).catch((error) => tile.svg.replaceWith(element("p", { className: "small" }, error.message)));
    if (mine !== turn) return;
  }
}

function setUpGrid() {
  const focused = () => tiles.findIndex(({ box }) => box === document.activeElement);
  const move = (step) => tiles[focused() < 0 ? 0 : focused() + step]?.box.focus();
  const keys = {
    ArrowLeft: () => move(-1),
    ArrowRight: () => move(1),
    ArrowUp: () => move(-gridColumns),
    ArrowDown: () => move(gridColumns),
    Escape: () => show({ grid: null }),
  };
  KEY_MODES.push(() => view.grid && (focused() < 0 ? keys : { ...keys, Enter: () => visit(tiles[focused()].episode) }));
}
