// "Next" follows the list that the worklist last showed in this tab. Without one, the link's own address does.
/* global ask, tell, DATA */
(() => {
  const MOST_KEYS = 2000; // what fits into a request

  function listAsLeft() {
    try {
      return JSON.parse(sessionStorage.getItem("holterqc list"));
    } catch {
      return null;
    }
  }

  document.addEventListener("click", async (event) => {
    const list = event.target.closest("#next-recording") && listAsLeft();
    if (!list || event.defaultPrevented) return;
    event.preventDefault();
    const after = list.keys.indexOf(DATA.key) + 1;
    const keys = list.keys.slice(after, after + MOST_KEYS);
    try {
      // The station skips those that a colleague has finished meanwhile.
      location.href = await ask(`/recordings/${DATA.key}/next`, { ...list.selection, keys });
    } catch (error) {
      tell("fault", error.message);
    }
  });
})();
