// The recording's state, note and history, and what colleagues have decided meanwhile.
const HERE = `/recordings/${DATA.key}`;
const POLL_MS = 15000;
const note = byId("note");
let standing = DATA.standing;
const news = []; // others' entries since the page was loaded, each with when it `arrived`
let noteSent = "";
let [noteBegan, noteRefused, lineEnded] = [null, false, false];

const momentOf = (time) => [dayOf(time), timeOf(time, true)].filter(Boolean).join(", ");
const noteIsUnsaved = () => note.classList.contains("unsaved");

function inWords(decision) {
  const { kind, call, spans, grade, leads, state, text } = decision;
  const calls = { open: "Undecided again" };
  const words = {
    call: () => `${calls[call] ?? capitalised(call)}: ${spans.length > 1 ? `${spans.length} episodes` : momentOf(spans[0][0])}`,
    grade: () => `${capitalised(GRADES[grade])}: ${leads.length > 3 ? `${leads.length} leads` : leads.join(", ")}, ${spanOf(decision.start_s, decision.stop_s)}`,
    state: () => DATA.states[state],
    note: () => (text ? `Note: ${text}` : "Note removed"),
  };
  return words[kind]();
}

/** Sends a decision from within the queue. The station refuses it if it clashes with what arrived after `knownAt`. */
async function save(decision, knownAt, about = decision) {
  if (DATA.readOnly) throw new Error(`The station is read-only: ${DATA.readOnly}`);
  const unseen = news.find((entry) => entry.arrived > knownAt && entry.kind === about.kind);
  try {
    adopt(await ask(`${HERE}/decisions`, { version: DATA.version, seen: unseen ? unseen.id - 1 : standing.seen, decision }), true);
  } catch (error) {
    await catchUp();
    throw error;
  }
  return `Saved. ${inWords(about).slice(0, 80)}`;
}

async function catchUp() {
  const fresh = await ask(`${HERE}/decisions`).catch(() => standing);
  if (fresh.version !== DATA.version) tell("notice", "This recording has been screened again. Load the page anew.");
  else if (fresh.seen > standing.seen) {
    adopt(fresh);
    const [{ who }] = fresh.history;
    if (!isSaving()) tell("notice", `${who} has just decided. ${inWords(fresh.history[0]).slice(0, 80)}`);
  }
}

const refresh = () => enqueue(catchUp);

/** `find` is asked once the decisions before it are saved, since the last of them is what Z means. */
function undo(find) {
  const send = async (knownAt) => {
    const entry = find();
    if (!entry) throw new Error("There is nothing to undo or redo.");
    await save({ kind: "undo", entry: entry.id }, knownAt, entry);
    dispatchEvent(new CustomEvent("revisit", { detail: entry }));
    return `${entry.undoes ? "Redone" : "Undone"}. ${inWords(entry).slice(0, 80)}`;
  };
  decide({ name: "Undo", follows: true, plan: () => ({ subject: "undo", send }) });
}

function historyItem(entry) {
  const when = new Date(entry.at).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  const words = element("span", {}, element("b", {}, entry.undoes ? "Undo or redo of " : "", inWords(entry)), element("small", {}, element("bdi", {}, entry.who), `, ${when}${entry.outdated ? ", on other samples or leads" : ""}`));
  const button = element("button", { onclick: () => undo(() => entry), disabled: Boolean(DATA.readOnly) }, "Undo");
  return element("li", { className: entry.live ? "" : "undone" }, words, entry.live && !entry.undoes ? button : "");
}

function adopt(fresh, afterOurOwn = false) {
  const entries = fresh.history.filter(({ id, purpose = "correction" }) => id > standing.seen && purpose === "correction");
  const ours = afterOurOwn && entries.find(({ who }) => who === byId("user").textContent);
  for (const entry of entries.reverse()) if (entry !== ours) news.push({ ...entry, arrived: performance.now() });
  standing = fresh;
  const finished = [...byId("states").children].find((button) => button.value === fresh.state)?.value ?? "";
  present("state", finished, finished);
  Object.assign(byId("state"), { className: `badge ${fresh.state}`, textContent: fresh.reopened ? "Reopened" : DATA.states[fresh.state] });
  byId("reopened").hidden = !fresh.reopened;
  for (const button of byId("states").children) button.setAttribute("aria-pressed", button.value === fresh.state);
  if (!noteIsUnsaved() && noteSent !== fresh.note) note.value = noteSent = fresh.note;
  Object.assign(byId("undo"), { disabled: !fresh.undo || Boolean(DATA.readOnly), title: fresh.undo ? inWords(fresh.undo) : "" });
  byId("history").replaceChildren(...fresh.history.map(historyItem));
  if (!fresh.history.length) byId("history").append(element("li", { className: "soft" }, "Nobody has decided anything yet."));
  dispatchEvent(new Event("standing"));
}

/** Nobody finishes a recording before she has been told what others did to it while she had it open. */
function requireNewsRead() {
  const unread = news.filter((entry) => !entry.read);
  if (!unread.length) return;
  for (const entry of unread) entry.read = true;
  const confirmed = unread.findLast(({ call, undoes }) => call === "confirmed" && !undoes);
  const told = unread.findLast(({ kind }) => kind === "state") ?? confirmed ?? unread.at(-1);
  if (confirmed) dispatchEvent(new CustomEvent("revisit", { detail: confirmed }));
  if (unread.length > 1 || !confirmed) showTab("history");
  const what = told === confirmed ? "confirmed an episode" : `${told.undoes ? "undone or redone" : "decided"}: ${inWords(told).slice(0, 80)}`;
  throw new Error(`${told.who} has just ${what}${unread.length > 1 ? ", and the history has more" : ""}. Look, and decide again.`);
}

function setState(button) {
  const plan = (before) => {
    const state = button.value === before ? "in_progress" : button.value;
    const send = async (knownAt) => {
      if (state === "in_progress") return save({ kind: "state", state }, knownAt);
      requireNewsRead();
      const open = standing.episodes.filter((episode) => episode.call === "open").length;
      const doubt = `${open} marked ${open > 1 ? "episodes are" : "episode is"} not decided. Finish this recording all the same?`;
      if (open && !confirm(doubt)) return null;
      await save({ kind: "state", state }, knownAt).catch((error) => {
        requireNewsRead();
        throw error;
      });
      return `Saved. ${DATA.states[state]}. X opens the next recording.`;
    };
    return { subject: "state", send };
  };
  decide({ name: DATA.states[button.value], part: "state", plan });
}

async function saveNote() {
  const [text, began] = [note.value.trim(), noteBegan];
  if (!noteIsUnsaved() || (text === noteSent && !noteRefused)) return;
  [noteSent, noteRefused] = [text, false];
  const send = () => save({ kind: "note", text }, began);
  if (await decide({ name: "Note", typed: true, plan: () => ({ subject: "note", send }) })) {
    note.classList.toggle("unsaved", note.value.trim() !== text);
  } else {
    [noteBegan, noteRefused] = [performance.now(), true];
    showTab("history"); // where another's note can be read, while ours stays in its box
  }
}

function showTab(name) {
  for (const tab of byId("tabs").children) {
    tab.setAttribute("aria-pressed", tab.value === name);
    byId(tab.value).hidden = tab.value !== name;
  }
}

note.addEventListener("input", () => {
  if (!noteIsUnsaved()) noteBegan = performance.now();
  note.classList.toggle("unsaved", note.value.trim() !== standing.note || isSaving());
});
// Enter leaves the focus in the note, so that words typed after it go on a new line and are never shortcuts.
note.addEventListener("keydown", (event) => {
  const wasEnded = lineEnded && event.key.length === 1 && !event.ctrlKey && !event.metaKey;
  if (wasEnded && note.value) note.setRangeText("\n", note.selectionStart, note.selectionEnd, "end");
  if (event.key !== "Shift") lineEnded = event.key === "Enter" && !event.shiftKey && !event.isComposing;
  if (event.key !== "Enter" || !lineEnded) return;
  event.preventDefault();
  saveNote();
});
// Only Enter sends a refused note again, since that replaces a colleague's.
note.addEventListener("blur", () => ((lineEnded = false), noteRefused || saveNote()));
for (const button of byId("states").children) button.onclick = () => setState(button);
for (const tab of byId("tabs").children) tab.onclick = () => showTab(tab.value);
byId("undo").onclick = () => undo(() => standing.undo);
byId("show-help").onclick = (event) => (event.preventDefault(), byId("help").showModal());
byId("close-help").onclick = () => byId("help").close();
Object.assign(KEYS, {
  e: () => note.focus(),
  z: (event) => undo(() => (event.shiftKey ? standing.redo : standing.undo)),
  x: (event) => event.repeat || afterSaving(() => byId("next-recording").click()),
});
// The link is followed only by way of the queue.
addEventListener("click", (event) => {
  if (!event.isTrusted || !event.target.closest("#next-recording")) return;
  event.preventDefault();
  event.stopPropagation();
  KEYS.x(event);
}, true);
addEventListener("beforeunload", (event) => noteIsUnsaved() && event.preventDefault());
addEventListener("focus", refresh);
setInterval(() => document.hidden || refresh(), POLL_MS);
adopt(standing);
