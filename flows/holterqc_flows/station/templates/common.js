// What the station's pages share: requests and the keyboard.
const GAINS = [1.25, 2.5, 5, 10, 20, 40];
const KEYS = { w: () => afterSaving(() => (location.href = "/")) };
const KEY_MODES = []; // each gives the keys that come first while it is on

const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
const stepIn = (list, value, step) => list[clamp(list.indexOf(value) + step, 0, list.length - 1)];
const capitalised = (words) => words[0].toUpperCase() + words.slice(1);

/** Children that are strings stay text. */
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** With a body, it is a POST. Throws an error whose message is for the user. */
async function ask(address, body) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body), keepalive: true };
  const answer = await fetch(address, body ? post : {}).catch(() => {
    throw new Error("The station does not answer. Is holterqc serve still running?");
  });
  if (!answer.ok) throw new Error(await answer.text());
  return answer.json();
}

addEventListener("keydown", (event) => {
  const typing = event.target.matches("textarea, select, input:not([type=checkbox])");
  if (typing && event.key === "Escape") event.target.blur();
  if (typing || event.altKey || event.metaKey || document.querySelector("dialog[open]")) return;
  const key = event.key.length === 1 ? event.key.toLowerCase() : event.key;
  if (event.ctrlKey && !(key === "z" || key.startsWith("Arrow"))) return;
  const action = [...KEY_MODES.map((mode) => mode()), KEYS].find((keys) => keys?.[key])?.[key];
  const button = [...document.querySelectorAll("[data-key]")].find((each) => each.dataset.key === key && each.offsetParent);
  if (gesture.isWord(event, Boolean(action || button))) return tell("notice", "That looks like typing, so the keys did nothing.");
  if (!action && !button) return;
  event.preventDefault();
  if (action) action(event);
  else if (!event.repeat) button.click(); // a key that is held down must not decide on what nobody saw
});

addEventListener("change", (event) => event.target.matches("select") && event.target.blur());
