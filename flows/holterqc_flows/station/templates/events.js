// The patient's events: their list, and going from one to the next.
/* global DATA, KEYS, byId, element, goTo, momentOf, showTab, tell, view */
/* exported setUpEvents, visitEvent */

const EVENTS_LISTED = 500;
let eventAtHand = null;

function visitEvent(number) {
  const [time, words, readable] = DATA.events[(eventAtHand = number)];
  tell(readable ? "" : "notice", `Event ${number + 1} of ${DATA.events.length}, ${momentOf(time)}. ${words}. ${readable ? "Readable" : "Not readable"}.`);
  showTab("events");
  listEvents();
  goTo(time - view.seconds / 2);
}

/** Goes through the list in its order, wherever the page is, so that none is passed over. */
function stepThroughEvents(step) {
  const next = eventAtHand === null ? (step > 0 ? 0 : DATA.events.length - 1) : eventAtHand + step;
  if (DATA.events[next]) visitEvent(next);
  else tell("notice", `No event ${step > 0 ? "later" : "earlier"} in the recording.`);
}

function listEvents() {
  const first = Math.max(0, eventAtHand - EVENTS_LISTED / 2);
  const items = DATA.events.slice(first, first + EVENTS_LISTED).map(([time, words, readable], k) => {
    const parts = [element("b", {}, element("bdi", {}, words)), readable ? "" : element("mark", {}, "Not readable"), element("small", {}, momentOf(time))];
    return element("li", { ariaCurrent: first + k === eventAtHand, onclick: () => visitEvent(first + k) }, ...parts);
  });
  const stop = first + items.length;
  const more = (count, words, number) => (count ? [element("li", { className: "soft", onclick: () => visitEvent(number) }, `${count} ${words}`)] : []);
  byId("placed").replaceChildren(...more(first, "earlier", first - 1), ...items, ...more(DATA.events.length - stop, "later", stop));
  byId("placed").querySelector("[aria-current=true]")?.scrollIntoView({ block: "nearest" });
}

function setUpEvents() {
  KEYS.v = (event) => stepThroughEvents(event.shiftKey ? -1 : 1);
  if (!DATA.events.length) return;
  byId("previous-event").onclick = () => stepThroughEvents(-1);
  byId("next-event").onclick = KEYS.v;
  listEvents();
}
