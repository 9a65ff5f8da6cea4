// The one way from a gesture to a saved decision, and the status line that says what became of it.
/* global byId, element, gesture */
/* exported decide, enqueue, present, tell, afterSaving, isSaving */

const SEE_MS = 500; // how long something must have been on the screen before it can be decided
const READ_MS = 1500; // how long a refusal must have been there before she can walk away from it
const onScreen = new Map(); // by part of the page: { key, value, since }
const refusals = new Map(); // by subject: { words, since }
const waiting = new Map(); // by subject: the name of the action that is in the queue
let queue = Promise.resolve();
let message = { kind: "", words: "" };

const isSaving = () => waiting.size > 0;
const unreadRefusals = (at) => [...refusals.values()].filter(({ since }) => at - since < READ_MS);

/** Says what a part of the page now shows. Without a key it shows nothing that can be decided. */
function present(part, key, value) {
  if (key === undefined) onScreen.delete(part);
  else if (onScreen.get(part)?.key !== key) onScreen.set(part, { key, value, since: performance.now() });
}

/** Shows a message. Refusals stay above it until they are dismissed or made good. */
function tell(kind, words, aside = "") {
  message = { kind, words };
  const dismiss = element("button", { id: "dismiss", onclick: () => (refusals.clear(), tell("", "")) }, "OK");
  const lines = [...refusals.values()].map((refusal) => element("b", {}, refusal.words));
  byId("status").className = refusals.size ? "fault" : kind;
  byId("status").replaceChildren(...(refusals.size ? [...lines, dismiss] : []), words, aside && element("small", {}, aside));
}

function refuse(subject, name, reason) {
  refusals.set(subject, { words: `Not saved. ${reason} (${name})`, since: performance.now() });
  tell("", isSaving() ? "Saving…" : "");
  return false;
}

/** Runs a task after all that came before it, so that each knows what became of those. */
function enqueue(task) {
  const done = queue.then(task);
  queue = done.catch(() => {});
  return done;
}

/** Tells whether a refusal came too late for her to have read it. The same gesture made again then goes through. */
function isHeldUp(at) {
  const unread = unreadRefusals(at);
  for (const refusal of unread) refusal.since = -Infinity;
  if (unread.length) tell("", "Read this first, then press it again.");
  return unread.length > 0;
}

/** Does something, such as leaving the page, once the queue is empty and its refusals have been read. */
function afterSaving(action) {
  const { at } = gesture.take();
  if (isSaving()) tell("", "Saving…");
  return enqueue(() => isHeldUp(at) || action());
}

/** Gives the reason why a gesture cannot decide on what a part of the page showed, or nothing if it can. */
function doubtAbout(began, part) {
  const shown = began.screen.get(part);
  if (part && !shown) return "There was nothing on the screen to decide.";
  if (part && began.at - shown.since < SEE_MS) return "It had only just appeared. Look, and decide again.";
}

/**
 * Queues a decision, and resolves to whether it is on disk.
 *
 * `part` is the part of the page that it is about, and `plan` is given what that showed when the gesture began. It
 * returns `subject`, which names the thing that is decided, and `send`, which saves it and resolves to the words for
 * the status line, or to nothing if she thinks better of it. Either may throw an error whose message is for the user.
 * What is `typed` needs no gesture, and what `follows` from earlier decisions waits until their refusals are read.
 */
async function decide({ name, part, plan, typed = false, follows = false }) {
  const began = typed ? { at: performance.now(), screen: new Map() } : gesture.take();
  if (began.isRepeat) {
    if (!isSaving()) tell(message.kind, message.words, "Pressed twice, it counts once.");
    return false;
  }
  let planned;
  try {
    const doubt = doubtAbout(began, part);
    if (doubt) throw new Error(doubt);
    planned = plan(began.screen.get(part)?.value);
  } catch (error) {
    return refuse(part ?? name, name, error.message);
  }
  const { subject, send } = planned;
  if (waiting.has(subject) && !typed) return refuse(part ?? name, name, `${waiting.get(subject)} was still being saved.`);
  const ticket = typed ? Symbol(subject) : subject;
  waiting.set(ticket, name);
  tell("", "Saving…");
  return enqueue(async () => {
    try {
      if (follows && unreadRefusals(began.at).length) {
        waiting.delete(ticket);
        return !isHeldUp(began.at);
      }
      const words = await send(began.at - SEE_MS);
      waiting.delete(ticket);
      if (!words) return tell("notice", `${name}: cancelled.`), false;
      // A refusal for haste is made good by a later decision there, but not by one that was already under way.
      for (const each of [subject, part ?? name]) if (refusals.get(each)?.since < began.at) refusals.delete(each);
      tell(...(isSaving() ? ["", "Saving…"] : ["saved", words]));
      return true;
    } catch (error) {
      waiting.delete(ticket);
      return refuse(subject, name, error.message);
    }
  });
}

gesture.watch(onScreen);
addEventListener("visibilitychange", () => {
  for (const shown of onScreen.values()) shown.since = performance.now();
});
addEventListener("beforeunload", (event) => (isSaving() || unreadRefusals(performance.now()).length) && event.preventDefault());
