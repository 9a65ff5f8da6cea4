// A stretch of some leads, picked by dragging or by keys. It is the calipers, and what a corrected grade applies to.
let selection = null; // { start, end, leads, levels }; the end can come before the start
let anchor = null; // the selection that is being extended to other pages

const selectedSpan = () => [selection.start, selection.end].sort((a, b) => a - b).map((time) => Math.round(100 * time) / 100);

function select(chosen) {
  selection = sheet ? chosen : null;
  sheet?.cursor.replaceChildren();
  showActions();
  if (!selection) return;
  const [from, to] = selectedSpan();
  const shown = selection.leads.map((lead) => sheet.leads.indexOf(lead)).filter((lane) => lane >= 0);
  byId("extend").ariaPressed = Boolean(anchor);
  for (const { row, x, width } of shown.length ? sheet.pieces(from, to) : []) {
    const [y, height] = [sheet.top(row, shown[0]), shown.length * sheet.laneHeight];
    addShape(sheet.cursor, "rect", { class: "selection", x, y, width, height });
    addShape(sheet.cursor, "path", { class: "legs", d: `M${x} ${y}v${height}M${x + width} ${y}v${height}` });
    for (const level of selection.levels ?? []) addShape(sheet.cursor, "path", { class: "levels", d: `M${x} ${level}h${width}` });
  }
  const seconds = Math.abs(selection.end - selection.start);
  const readings = [seconds < 3 ? `${Math.round(1000 * seconds)} ms` : seconds < 300 ? `${seconds.toFixed(2)} s` : `${Math.round(seconds / MINUTE)} min`];
  if (seconds >= 0.15 && seconds <= 6) readings.push(`${Math.round(60 / seconds)}/min`);
  if (selection.levels) readings.push(`${(Math.abs(selection.levels[0] - selection.levels[1]) / sheet.perMm / sheet.gain).toFixed(2)} mV`);
  byId("calipers").textContent = readings.join(" · ");
  const names = selection.leads.length > 3 ? `${selection.leads.length} leads` : selection.leads.map((lead) => DATA.leads[lead]).join(", ");
  byId("selected").textContent = `${names}, ${spanOf(from, to)}`;
}

function deselect() {
  anchor = null;
  select(null);
}

/** From the far end of the anchor to this time, or else to the far edge of the page. */
function extendTo(time) {
  const [first, last] = [anchor.start, anchor.end].sort((a, b) => a - b);
  const end = Math.min(time ?? (sheet.to <= first ? sheet.from : sheet.to), DATA.durationS);
  select({ start: end < first ? last : first, end, leads: anchor.leads });
}

function toggleExtending() {
  anchor = anchor ? null : selection;
  select(selection);
  tell("", anchor ? "Go to the other end of the stretch, click it on the ECG, and give the grade." : "");
}

function dragged(from, to) {
  const leads = sheet.leads.slice(Math.min(from.lane, to.lane), Math.max(from.lane, to.lane) + 1);
  const inMillivolts = from.row === to.row && leads.length === 1 && sheet.calibrated.includes(leads[0]);
  return { start: from.time, end: to.time, leads, levels: inMillivolts ? [from.y, to.y] : null };
}

/** On the two beats in the middle of the page, where there are any. */
function placeCalipers() {
  const middle = sheet.from + view.seconds / 2;
  const after = beats.findIndex((time) => time >= middle);
  const [start, end] = after > 0 ? beats.slice(after - 1, after + 1) : [middle - 0.5, middle + 0.5];
  select({ start, end, leads: sheet.leads });
}

function moveLeg(step, event) {
  const leg = event.shiftKey ? "start" : "end";
  const time = selection[leg] + step * (event.ctrlKey ? 1 : sheet.rowS / ROW_MM / 2);
  select({ ...selection, [leg]: clamp(time, sheet.from, sheet.to) });
}

function chooseLead(step) {
  const choices = [sheet.leads, ...sheet.leads.map((lead) => [lead])];
  const now = selection.leads.length > 1 ? 0 : 1 + sheet.leads.indexOf(selection.leads[0]);
  select({ ...selection, levels: null, leads: choices.at((now + step) % choices.length) });
}

async function correctGrade(grade) {
  const graded = selection;
  const plan = () => {
    if (!graded) throw new Error("Nothing is selected.");
    const [[start_s, stop_s], leads] = [selectedSpan(), graded.leads.map((lead) => DATA.leads[lead])];
    const doubt = `Part of this has not been on the screen. Grade all of ${spanOf(start_s, stop_s)} ${GRADES[grade]}?`;
    const send = (knownAt) => (wasShownWhole({ span: [start_s, stop_s] }) || confirm(doubt)) && save({ kind: "grade", start_s, stop_s, leads, grade }, knownAt);
    return { subject: `${start_s} ${stop_s} ${leads}`, send };
  };
  if ((await decide({ name: capitalised(GRADES[grade]), part: "page", plan })) && (selection === graded || anchor)) deselect();
}

function setUpSelection() {
  const paper = byId("paper");
  let pressed = null;
  paper.onpointerdown = (event) => {
    if (event.button || !sheet) return;
    pressed = sheet.locate(event);
    paper.setPointerCapture(event.pointerId);
    document.activeElement.blur();
    if (anchor) extendTo(pressed.time);
    else select(null);
  };
  paper.onpointermove = (event) => {
    const here = pressed && sheet?.locate(event);
    if (here && anchor) extendTo(here.time);
    else if (here && (selection || Math.hypot(here.x - pressed.x, here.y - pressed.y) > 4)) select(dragged(pressed, here));
  };
  paper.onpointerup = paper.onpointercancel = () => (pressed = null);
  for (const button of byId("grades").children) button.onclick = KEYS[button.dataset.key] = () => correctGrade(Number(button.value));
  byId("deselect").onclick = deselect;
  byId("extend").onclick = toggleExtending;
  addEventListener("shown", () => anchor && (sheet ? extendTo() : deselect()));
  KEYS.m = () => sheet && (deselect(), placeCalipers());
  KEYS.s = () => sheet && (anchor ? extendTo() : select({ start: sheet.from, end: Math.min(sheet.to, DATA.durationS), leads: sheet.leads }));
  const keys = {
    ArrowLeft: (event) => moveLeg(-1, event),
    ArrowRight: (event) => moveLeg(1, event),
    ArrowUp: () => chooseLead(-1),
    ArrowDown: () => chooseLead(1),
    Escape: deselect,
  };
  KEY_MODES.push(() => (anchor ? { Escape: deselect } : selection && keys));
}
