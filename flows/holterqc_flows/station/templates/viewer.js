// Which ECG is shown, and how. All of `view` is in the page's address.
const PAGES = { 10: [1, "10 s"], 30: [3, "30 s"], 60: [3, "1 min"], 120: [4, "2 min"], 300: [10, "5 min"] }; // seconds: rows, name
const PAGE_LENGTHS = Object.keys(PAGES).map(Number);
const [LEAST_LANE, EASY_LANE, MOST_LANE_MM, CONTEXT_S, CONTEXT_HEIGHT, PAGES_KEPT] = [24, 44, 60, 60, 56, 8];
const EVERY_LEAD = DATA.leads.map((_, lead) => lead);
const view = { from: 0, seconds: 10, leads: null, gain: null, filter: false, rate: false, episode: null, grid: null };
const fetched = new Map();
let sheet, beats, doubtfulBeats, contextSheet; // `sheet` is unset until the view is drawn
let turn = 0;

const withinRecording = (from, seconds = view.seconds) => clamp(Math.round(from) || 0, 0, Math.max(0, Math.ceil(DATA.durationS) - seconds));

function readAddress() {
  const query = new URLSearchParams(location.search);
  const number = (name) => (query.get(name) ? Number(query.get(name)) : NaN);
  const leads = EVERY_LEAD.filter((lead) => query.getAll("lead").includes(DATA.leads[lead]));
  view.seconds = PAGE_LENGTHS.find((each) => each === number("seconds")) ?? 10;
  view.gain = GAINS.find((each) => each === number("gain")) ?? null;
  Object.assign(view, { from: withinRecording(number("t")), leads: leads.length ? leads : null, episode: query.get("episode"), grid: query.get("grid") });
  Object.assign(view, { filter: query.has("filter"), rate: query.has("rate") && Boolean(byId("show-rate")) });
  return query.has("t") || query.has("grid");
}

function writeAddress() {
  const { from, seconds, leads, gain, filter, rate, episode, grid } = view;
  const optional = Object.entries({ seconds: seconds !== 10 && seconds, gain, filter, rate, episode, grid }).filter(([, value]) => value);
  const query = new URLSearchParams([["t", from], ...(leads ?? []).map((lead) => ["lead", DATA.leads[lead]]), ...optional]);
  history.replaceState(null, "", `?${query}`);
}

/** The best graded in this stretch, in the recording's order. */
function clearestLeads(from, to, count, among = EVERY_LEAD) {
  const cost = (lead) => tally(laneOfLead(lead), ...segmentsBetween(from, to)).reduce((sum, n, grade) => sum + n * grade, 0);
  return DATA.clearest.filter((lead) => among.includes(lead)).sort((a, b) => cost(a) - cost(b)).slice(0, count).sort((a, b) => a - b);
}

/** Unless told otherwise: every lead of a strip, as many as fit of a longer page, and the gain that suits their lanes. */
function planPage(from) {
  const [rows] = PAGES[view.seconds];
  const { clientWidth: width, clientHeight } = byId("sheet");
  const perMm = width / (LEAD_IN_MM + ROW_MM);
  let room = (clientHeight - FOOT - 1) / rows - headOf(view.seconds / rows);
  const leads = view.leads ?? (rows > 1 ? clearestLeads(from, from + view.seconds, Math.max(1, Math.floor(room / EASY_LANE))) : EVERY_LEAD);
  const lessContext = room - CONTEXT_HEIGHT - ROW_HEAD - FOOT - 8;
  const withContext = rows === 1 && lessContext / leads.length > 22 * perMm;
  if (withContext) room = lessContext;
  const laneHeight = Math.floor(clamp(room / leads.length, LEAST_LANE, MOST_LANE_MM * perMm));
  const gain = view.gain ?? [10, 5].find((each) => laneHeight >= 1.3 * each * perMm) ?? 2.5;
  const plan = { from, rows, rowS: view.seconds / rows, leads, width, laneHeight, gain };
  const around = { from: withinRecording(from + (view.seconds - CONTEXT_S) / 2, CONTEXT_S), rowS: CONTEXT_S, head: ROW_HEAD, gain: gain / 2 };
  around.laneHeight = CONTEXT_HEIGHT + Math.floor(Math.min(room - laneHeight * leads.length, CONTEXT_HEIGHT));
  return withContext ? [plan, { ...plan, ...around, leads: clearestLeads(from, from + view.seconds, 1, leads) }] : [plan];
}

function fetchPage(plan) {
  const address = ecgAddress(DATA.key, plan, view.filter);
  if (!fetched.has(address)) {
    fetched.set(address, ask(address));
    fetched.get(address).catch(() => fetched.delete(address));
    if (fetched.size > PAGES_KEPT) fetched.delete(fetched.keys().next().value);
  }
  return fetched.get(address);
}

const filterRemark = () => (view.filter ? `filtered ${DATA.filterHz.join(" to ")} Hz` : "");

async function drawPage(mine) {
  const plans = planPage(view.from);
  showControls(plans[0]);
  const pages = await Promise.all(plans.map(fetchPage));
  if (mine !== turn) return;
  showNoEcg("");
  [sheet, contextSheet] = plans.map((plan, k) => new Sheet(byId(k ? "context" : "paper"), plan));
  beats = pages[0].beats;
  doubtfulBeats = new Set(pages[0].doubtful);
  noteShown(contextSheet ?? sheet);
  sheet.draw(pages[0], DATA.leads, filterRemark());
  annotate(sheet, beats);
  byId("context").toggleAttribute("hidden", !contextSheet);
  if (contextSheet) {
    contextSheet.draw(pages[1], DATA.leads, filterRemark());
    addShape(contextSheet.notes, "text", { x: contextSheet.left, y: 11 }, "The minute around it");
    for (const { span, call } of standing.episodes) contextSheet.shade(span[0], span[1], call === "artefact");
    const [{ x, width }] = contextSheet.pieces(sheet.from, sheet.to);
    addShape(contextSheet.cursor, "path", { class: "legs", d: `M${x} ${ROW_HEAD}h${width}v${contextSheet.laneHeight}h${-width}z` });
  }
  // After this page is painted, so that the next is there when it is wanted.
  setTimeout(() => {
    const next = mine === turn && view.episode && episodeAtHand() && nextUndecided(episodeAtHand());
    const starts = [withinRecording(view.from + view.seconds), ...(next ? [startFor(next, view.seconds)] : [])];
    if (mine === turn) starts.flatMap(planPage).forEach(fetchPage);
  }, 30);
}

async function show(changes = {}) {
  const mine = ++turn;
  Object.assign(view, changes);
  view.from = withinRecording(view.from);
  sheet?.cursor.replaceChildren();
  sheet = selection = null;
  for (const part of ["page", "episodes"]) present(part);
  byId("grid").hidden = !view.grid;
  byId("sheet").hidden = Boolean(view.grid);
  byId("sheet").ariaBusy = true;
  writeAddress();
  drawOverview();
  try {
    await (view.grid ? drawGrid(mine) : drawPage(mine));
  } catch (error) {
    if (mine === turn) showNoEcg(error.message);
  }
  if (mine !== turn) return;
  byId("sheet").ariaBusy = false;
  if (sheet) present("page", mine);
  dispatchEvent(new Event("shown"));
}

const goTo = (from) => show({ from, grid: null });

function showControls({ leads, gain }) {
  if (document.activeElement !== byId("time")) byId("time").value = momentOf(view.from);
  byId("seconds").value = view.seconds;
  byId("gain").value = gain;
  byId("filter").ariaPressed = view.filter;
  if (byId("show-rate")) byId("show-rate").ariaPressed = view.rate;
  byId("earlier").disabled = !view.grid && view.from <= 0;
  byId("later").disabled = !view.grid && view.from + view.seconds >= DATA.durationS;
  for (const button of byId("leads").querySelectorAll("[value]")) button.ariaPressed = leads.includes(Number(button.value));
}

async function goToTyped(input) {
  const mine = turn;
  byId("sheet").ariaBusy = true;
  try {
    const time = await ask(`${HERE}/time`, { words: input.value.slice(0, 200), near_s: view.from });
    tell("", "");
    input.blur();
    goTo(time);
  } catch (error) {
    if (mine === turn) byId("sheet").ariaBusy = false;
    tell("notice", `${error.message} Type a time from ${momentOf(0)} to ${momentOf(DATA.durationS)}.`);
  }
}

/** To where a lead, of those chosen, next becomes unusable or absent. */
function goToPoor(step) {
  const poor = (lead, k) => (laneOfLead(lead).high[k] & 3) >= 2;
  const [first, stop] = segmentsBetween(view.from, view.from + view.seconds);
  for (let k = step > 0 ? (view.seconds > 10 ? stop : first + 1) : Math.ceil(view.from / DATA.segmentS) - 1; k >= 0 && k < DATA.segments; k += step) {
    const begins = (view.leads ?? EVERY_LEAD).filter((lead) => poor(lead, k) && !poor(lead, k - 1));
    if (!begins.length) continue;
    tell("", `Unreadable from ${momentOf(k * DATA.segmentS)}: ${begins.map((lead) => DATA.leads[lead]).join(", ")}`);
    return goTo(k * DATA.segmentS);
  }
  tell("notice", `No unreadable stretch begins ${step > 0 ? "later" : "earlier"}.`);
}

function toggleLead(lead) {
  const shown = sheet?.leads ?? view.leads ?? EVERY_LEAD;
  const leads = EVERY_LEAD.filter((each) => shown.includes(each) !== (each === lead));
  if (leads.length) show({ leads });
}

function setUpControls() {
  const turnPage = (step, event) => (view.grid ? turnGrid(step) : goTo(view.from + step * (event.shiftKey ? 1 : view.seconds)));
  const resize = (seconds) => {
    const [from, step] = [view.from + (view.seconds - seconds) / 2, seconds > 30 ? 10 : 1];
    show({ seconds, from: step * Math.round((from + DATA.offsetS) / step) - DATA.offsetS, grid: null });
  };
  const amplify = (step) => show({ gain: stepIn(GAINS, Number(byId("gain").value), step) });
  byId("seconds").append(...PAGE_LENGTHS.map((value) => element("option", { value }, PAGES[value][1])));
  byId("gain").append(...GAINS.map((value) => element("option", { value }, `${value} mm/mV`)));
  if (EVERY_LEAD.length > 2) byId("leads").append(element("button", { onclick: () => show({ leads: EVERY_LEAD }) }, "All"));
  const leadButton = (name, value) => element("button", { value, title: `${name}: double-click to see it alone`, onclick: () => toggleLead(value), ondblclick: () => show({ leads: [value] }) }, name);
  if (EVERY_LEAD.length > 1) byId("leads").append(...DATA.leads.map(leadButton));

  byId("earlier").onclick = KEYS.ArrowLeft = KEYS.PageUp = (event) => turnPage(-1, event);
  byId("later").onclick = KEYS.ArrowRight = KEYS.PageDown = (event) => turnPage(1, event);
  byId("next-poor").onclick = KEYS.p = (event) => goToPoor(event.shiftKey ? -1 : 1);
  byId("seconds").onchange = (event) => resize(Number(event.target.value));
  byId("gain").onchange = (event) => show({ gain: Number(event.target.value) });
  byId("filter").onclick = () => show({ filter: !view.filter });
  byId("show-rate")?.addEventListener("click", () => show({ rate: !view.rate }));
  byId("context").onclick = (event) => goTo(contextSheet.locate(event).time - view.seconds / 2);
  byId("time").onfocus = (event) => event.target.select();
  byId("time").onblur = (event) => (event.target.value = momentOf(view.from));
  byId("time").addEventListener("keydown", (event) => event.key === "Enter" && goToTyped(event.target));
  Object.assign(KEYS, {
    t: () => byId("time").focus(),
    l: () => show({ leads: view.leads?.length !== 1 ? [0] : view.leads[0] < EVERY_LEAD.at(-1) ? [view.leads[0] + 1] : null }),
    Home: () => goTo(0),
    End: () => goTo(DATA.durationS),
    ArrowUp: () => amplify(1),
    ArrowDown: () => amplify(-1),
    "+": () => resize(stepIn(PAGE_LENGTHS, view.seconds, -1)),
    "=": () => KEYS["+"](),
    "-": () => resize(stepIn(PAGE_LENGTHS, view.seconds, 1)),
  });
  byId("paper").ondblclick = (event) => sheet && view.seconds > 10 && show({ seconds: 10, from: sheet.locate(event).time - 5 });
}
