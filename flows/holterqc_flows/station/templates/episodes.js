// The review episodes: their list, the one at hand, and the calls on them.
const LISTED = 100;
const shownSeconds = new Uint8Array(Math.ceil(DATA.durationS));

const idOf = ({ span }) => span.join("-");
const isOpen = (episode) => episode.call === "open";
const callBadge = ({ call, who }) => (call === "open" ? "" : element("span", { className: `call ${call}`, title: who }, capitalised(call)));

const noteShown = ({ from, to }) => shownSeconds.fill(1, from, to);
const wasShownWhole = ({ span: [from, to] }) => shownSeconds.subarray(Math.ceil(from), Math.floor(to)).every(Boolean);

/** Only what is drawn on the screen can be decided. */
function episodeAtHand() {
  const inSight = standing.episodes.filter(({ span: [from, to] }) => sheet && from < sheet.to && to > sheet.from);
  return inSight.find((episode) => idOf(episode) === view.episode) ?? inSight.find(isOpen) ?? inSight[0];
}

/** In the middle of the page or, if it is too long for that, from shortly before its onset. */
const startFor = ({ span: [from, to] }, seconds) => withinRecording(to - from > seconds - 2 ? from - 2 : (from + to - seconds) / 2, seconds);

const visit = (episode) => show({ from: startFor(episode, view.seconds), episode: idOf(episode), grid: null });

function stepInList(step) {
  const now = standing.episodes.findIndex((episode) => idOf(episode) === view.episode);
  if (standing.episodes.length) visit(standing.episodes[clamp(now + step, 0, standing.episodes.length - 1)]);
}

function stepInTime(step) {
  const now = episodeAtHand()?.span[0] ?? view.from;
  const ahead = ({ span }) => step * (span[0] - now);
  const [next] = standing.episodes.filter((episode) => ahead(episode) > 0).sort((a, b) => ahead(a) - ahead(b));
  if (next) visit(next);
  else tell("notice", `No mark ${step > 0 ? "later" : "earlier"} in the recording.`);
}

function nextUndecided(episode) {
  const id = idOf(episode);
  const after = standing.episodes.findIndex((each) => idOf(each) === id);
  return standing.episodes.slice(after + 1).find(isOpen) ?? standing.episodes.find(isOpen);
}

async function callEpisodes(call) {
  let chosen;
  const mine = turn;
  const plan = (shown) => {
    chosen = shown();
    if (!chosen.length) throw new Error("No episode is ticked.");
    const send = (knownAt) => {
      // Noise at the onset says nothing about the rest.
      if (call === "artefact" && !chosen.every(wasShownWhole) && !confirm("Part of this has not been on the screen. Call all of it artefact?")) return null;
      return save({ kind: "call", call, spans: chosen.map(({ span }) => span) }, knownAt);
    };
    return { subject: chosen.map(idOf).join(), send };
  };
  const name = { confirmed: "Confirm", open: "Undecided again" }[call] ?? capitalised(call);
  if (!(await decide({ name, part: "episodes", plan })) || call === "open" || mine !== turn) return;
  if (view.grid && advanceGrid()) return;
  const next = nextUndecided(chosen[0]);
  if (next) return visit(next);
  byId("status").append(". That was the last. Y accepts the recording.");
}

function episodeItem(episode, current) {
  const facts = `${momentOf(episode.span[0])} · ${episode.figures}${episode.provenance}`;
  const parts = [element("b", {}, episode.name), callBadge(episode), element("small", {}, facts)];
  return element("li", { ariaCurrent: idOf(episode) === current, onclick: () => visit(episode) }, ...parts);
}

/** A hundred around the one at hand: a fortnight can have thousands. */
function listEpisodes() {
  const { episodes } = standing;
  const current = view.grid ? null : idOf(episodeAtHand() ?? { span: [] });
  const first = clamp(episodes.findIndex((each) => idOf(each) === (current || view.episode)) - LISTED / 2, 0, Math.max(0, episodes.length - LISTED));
  const more = (count, words, episode) => (count > 0 ? [element("li", { className: "soft", onclick: () => visit(episode) }, `${count} ${words}`)] : []);
  const signature = `${standing.seen} ${first} ${current}`;
  if (byId("episodes").dataset.signature !== signature) {
    byId("episodes").dataset.signature = signature;
    byId("episodes").replaceChildren(
      ...more(first, "graver", episodes[first - 1]),
      ...episodes.slice(first, first + LISTED).map((episode) => episodeItem(episode, current)),
      ...more(episodes.length - first - LISTED, "more", episodes[first + LISTED]),
    );
    byId("episodes").querySelector("[aria-current=true]")?.scrollIntoView({ block: "nearest" });
  }
  const open = episodes.filter(isOpen).length;
  byId("progress").textContent = open ? `${open} left` : episodes.length ? "done" : "";
  byId("nothing-marked").hidden = episodes.length > 0;
  byId("next-mark").disabled = !episodes.length;
  const groups = [...new Set(episodes.map(({ group }) => group))].filter((group) => membersOf(group).length > 1);
  const button = (group) => {
    const properties = { ariaPressed: group === view.grid, title: "See them as a grid", onclick: () => toggleGrid(group) };
    return element("button", properties, element("span", {}, `▦ ${group}`), element("b", {}, membersOf(group).length));
  };
  byId("groups").replaceChildren(...groups.map(button));
}

/** The bar under the ECG is about the selection, or else the episodes in sight. */
function showActions() {
  const episode = episodeAtHand();
  const drawn = view.grid ? tiles : null;
  const inSight = byId("sheet").ariaBusy === "true" ? [] : (drawn?.map((tile) => tile.episode) ?? [episode].filter(Boolean));
  const key = inSight.length ? inSight.map((each) => `${idOf(each)} ${each.call}`).join() : undefined;
  present("episodes", key, () => (drawn ? tickedEpisodes(drawn) : inSight));
  byId("grading").hidden = !selection;
  byId("calling").hidden = Boolean(selection) || !(episode || view.grid);
  byId("hint").hidden = !(byId("grading").hidden && byId("calling").hidden);
  byId("show-grid").firstChild.data = view.grid ? "Close the grid " : "Like this ";
  if (view.grid) byId("subject").replaceChildren(element("b", {}, `▼ ${view.grid}`), element("br"), gridInWords());
  else if (episode) byId("subject").replaceChildren(element("b", {}, `▼ ${episode.name}`), ` ${momentOf(episode.span[0])} · ${episode.figures} `, callBadge(episode));
}

function setUpEpisodes() {
  // Their keys work while the bar is about a selection, too.
  for (const button of byId("calling").querySelectorAll("[data-decides]")) button.onclick = KEYS[button.dataset.key] = () => callEpisodes(button.value);
  byId("next-mark").onclick = KEYS.n = (event) => stepInTime(event.shiftKey ? -1 : 1);
  byId("show-grid").onclick = () => toggleGrid(view.grid ?? episodeAtHand().group);
  Object.assign(KEYS, { j: () => stepInList(1), k: () => stepInList(-1), o: () => callEpisodes("open") });
}
