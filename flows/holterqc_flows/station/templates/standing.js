// The recording's state, note and history, and the one way in which its decisions are saved.
const HERE = `/recordings/${DATA.key}`;
const POLL_MS = 15000;
const note = byId("note");
let standing = DATA.standing;
let saving = Promise.resolve();
let unanswered = 0;
let noteSeen = 0; // the last entry that was known when the typing began

const momentOf = (time) => [dayOf(time), timeOf(time, true)].filter(Boolean).join(", ");
const callOf = ({ span, call }) => `${span} ${call}`;
// Calls that arrive in the background can lie outside the visible part of the list.
const shownCalls = new Set(standing.episodes.map(callOf));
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

/** One at a time, so that each knows of the one before. Resolves to whether it is on disk. */
function save(decision, words = `Saved. ${inWords(decision).slice(0, 80)}`, seen = standing.seen) {
  unanswered++;
  tell("", "Saving…");
  saving = saving.then(async () => {
    try {
      adopt(await ask(`${HERE}/decisions`, { version: DATA.version, seen, decision }));
      tell("saved", words);
      return true;
    } catch (error) {
      await refresh();
      tell("fault", `Not saved. ${error.message}`);
      return false;
    } finally {
      unanswered--;
    }
  });
  return saving;
}

async function refresh() {
  const fresh = await ask(`${HERE}/decisions`).catch(() => standing);
  if (fresh.version !== DATA.version) tell("notice", "This recording has been screened again. Load the page anew.");
  else if (fresh.seen > standing.seen) {
    adopt(fresh);
    const [{ who }] = fresh.history;
    if (!unanswered) tell("notice", `${who} has just decided. ${inWords(fresh.history[0]).slice(0, 80)}`);
  }
}

async function undo(entry, redoing = entry?.undoes) {
  if (!entry || unanswered) return;
  if (await save({ kind: "undo", entry: entry.id }, `${redoing ? "Redone" : "Undone"}. ${inWords(entry).slice(0, 80)}`)) {
    dispatchEvent(new CustomEvent("revisit", { detail: entry }));
  }
}

function historyItem(entry) {
  const when = new Date(entry.at).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  const words = element("span", {}, element("b", {}, entry.undoes ? "Undo or redo of " : "", inWords(entry)), element("small", {}, element("bdi", {}, entry.who), `, ${when}${entry.outdated ? ", on other samples or leads" : ""}`));
  const button = element("button", { onclick: () => undo(entry), disabled: Boolean(DATA.readOnly) }, "Undo");
  return element("li", { className: entry.live ? "" : "undone" }, words, entry.live && !entry.undoes ? button : "");
}

function adopt(fresh) {
  standing = fresh;
  for (const episode of fresh.episodes) if (episode.who === byId("user").textContent) shownCalls.add(callOf(episode));
  Object.assign(byId("state"), { className: `badge ${fresh.state}`, textContent: fresh.reopened ? "Reopened" : DATA.states[fresh.state] });
  byId("reopened").hidden = !fresh.reopened;
  for (const button of byId("states").children) button.setAttribute("aria-pressed", button.value === fresh.state);
  if (!noteIsUnsaved()) note.value = fresh.note;
  Object.assign(byId("undo"), { disabled: !fresh.undo || Boolean(DATA.readOnly), title: fresh.undo ? inWords(fresh.undo) : "" });
  byId("history").replaceChildren(...fresh.history.map(historyItem));
  if (!fresh.history.length) byId("history").append(element("li", { className: "soft" }, "Nobody has decided anything yet."));
  dispatchEvent(new Event("standing"));
}

async function setState(button) {
  await saving;
  const state = button.value === standing.state ? "in_progress" : button.value;
  const open = standing.episodes.filter((episode) => episode.call === "open").length;
  const doubt = `${open} marked ${open > 1 ? "episodes are" : "episode is"} not decided. Finish this recording all the same?`;
  const danger = standing.episodes.find((episode) => episode.call === "confirmed" && !shownCalls.has(callOf(episode)));
  if (state !== "in_progress" && danger) {
    shownCalls.add(callOf(danger));
    tell("fault", `Not saved. ${danger.who} has just confirmed an episode. Look, and decide again.`);
    dispatchEvent(new CustomEvent("revisit", { detail: { spans: [danger.span] } }));
  } else if (state === "in_progress") save({ kind: "state", state });
  else if (!open || confirm(doubt)) save({ kind: "state", state }, `Saved. ${DATA.states[state]}. X opens the next recording.`);
}

async function saveNote() {
  if (!noteIsUnsaved()) return;
  const text = note.value;
  if (await save({ kind: "note", text: text.trim() }, undefined, noteSeen)) note.classList.toggle("unsaved", note.value !== text);
  else showTab("history"); // where another's note can be read, while ours stays in its box
  noteSeen = standing.seen;
}

function showTab(name) {
  for (const tab of byId("tabs").children) {
    tab.setAttribute("aria-pressed", tab.value === name);
    byId(tab.value).hidden = tab.value !== name;
  }
}

note.addEventListener("input", () => {
  if (!noteIsUnsaved()) noteSeen = standing.seen;
  note.classList.toggle("unsaved", note.value !== standing.note);
});
note.addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || event.shiftKey || event.isComposing) return;
  event.preventDefault();
  note.blur();
});
note.addEventListener("blur", saveNote);
for (const button of byId("states").children) button.onclick = () => setState(button);
for (const tab of byId("tabs").children) tab.onclick = () => showTab(tab.value);
byId("undo").onclick = () => undo(standing.undo);
byId("show-help").onclick = (event) => (event.preventDefault(), byId("help").showModal());
byId("close-help").onclick = () => byId("help").close();
Object.assign(KEYS, {
  e: () => note.focus(),
  z: (event) => event.repeat || undo(event.shiftKey ? standing.redo : standing.undo),
  x: async () => (await saving) !== false && byId("next-recording").click(),
});
addEventListener("beforeunload", (event) => (unanswered || noteIsUnsaved()) && event.preventDefault());
addEventListener("focus", refresh);
setInterval(() => document.hidden || refresh(), POLL_MS);
adopt(standing);
