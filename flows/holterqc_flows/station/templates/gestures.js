// When a click or a key began, what was on the screen then, and whether it was a slip of the hand.
/* exported gesture */

const gesture = (() => {
  const [DOUBLE_MS, DOUBLE_PIXELS, TYPING_MS] = [500, 12, 700];
  let screen = new Map();
  let [latest, taken, typedAt] = [{}, true, -Infinity];

  function begin(at, { key, x, y, repeat }) {
    const samePlace = key ? key === latest.key : Math.hypot(x - latest.x, y - latest.y) < DOUBLE_PIXELS;
    const isRepeat = repeat || (samePlace && at - latest.at < DOUBLE_MS);
    latest = { at, key, x, y, isRepeat, screen: new Map(screen) };
    taken = false;
  }

  function endAfterThisEvent() {
    const ending = latest;
    setTimeout(() => (taken ||= latest === ending));
  }

  // The event's own time is when the hand moved, even if the page was busy drawing.
  addEventListener("pointerdown", (event) => begin(event.timeStamp, { x: event.clientX, y: event.clientY }), true);
  addEventListener("keydown", ({ timeStamp, key, repeat }) => key === "Shift" || begin(timeStamp, { key, repeat }), true);
  for (const type of ["keydown", "click"]) addEventListener(type, endAfterThisEvent, true);
  // A clicked button would otherwise keep the focus, and a later space would press it again.
  addEventListener("click", (event) => event.detail && event.target.closest("button")?.blur(), true);

  return {
    watch: (onScreen) => (screen = onScreen),

    /** Tells whether a key is part of a word, typed with the focus astray. A letter that is no shortcut begins one. */
    isWord({ key, timeStamp }, isShortcut) {
      const isTyped = key.length === 1 && (timeStamp - typedAt < TYPING_MS || (!isShortcut && /\p{L}/u.test(key)));
      if (isTyped) typedAt = timeStamp;
      return isTyped;
    },

    /** Gives the gesture that is under way. A screen reader presses a button without one. */
    take() {
      if (taken) begin(performance.now(), { key: "button" });
      taken = true;
      return latest;
    },
  };
})();
