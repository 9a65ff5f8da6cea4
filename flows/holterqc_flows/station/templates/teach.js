// One segment of one lead at a time, from any recording, for a person to grade.
const [SEGMENT_S, TEACHING_LANE_MM] = [10, 45];
const given = []; // in this sitting, for undo
const seenOf = new Map(); // by recording: the last entry that one of our own answers told of
let [purpose, gain, offers, counts, turn] = ["teach", 10, [], {}, 0];

const sideOf = (grade) => (grade < 2 ? "usable" : "unusable");

async function showOffer() {
  const mine = ++turn;
  present("segment");
  byId("sheet").ariaBusy = true;
  try {
    if (!offers.length) {
      const batch = await ask("/teach/offers", { purpose, words: byId("words").value });
      if (mine !== turn) return;
      ({ offers, counts } = batch);
    }
    byId("counts").textContent = `Graded so far: ${counts.usable} good or fair, ${counts.unusable} unusable or absent`;
    byId("place").textContent = "";
    const [offer] = offers;
    if (!offer) throw new Error("There is no segment left to offer among these recordings.");
    const width = byId("sheet").clientWidth;
    const laneHeight = Math.round((TEACHING_LANE_MM * width) / (LEAD_IN_MM + ROW_MM));
    const plan = { from: offer.start_s, rows: 1, rowS: SEGMENT_S, leads: [offer.lead], width, laneHeight, gain };
    const page = await ask(ecgAddress(offer.key, plan));
    if (mine !== turn) return;
    showNoEcg("");
    new Sheet(byId("paper"), plan).draw(page, { [offer.lead]: offer.lead_name });
    Object.assign(byId("place"), { href: `/recordings/${offer.key}?t=${offer.start_s}`, textContent: `${offer.recording}, ${offer.when}` });
    present("segment", mine, offer);
  } catch (error) {
    if (mine !== turn) return;
    showNoEcg(error.message);
  }
  byId("sheet").ariaBusy = false;
  byId("undo").disabled = !given.length;
}

/** Resolves to the new entry's number once it is on disk. */
async function submit({ key, version, seen }, decision) {
  const standing = await ask(`/recordings/${key}/decisions`, { version, seen: Math.max(seen, seenOf.get(key) ?? 0), decision });
  if (decision.kind === "undo") seenOf.set(key, standing.seen);
  return standing.undo?.id ?? standing.seen;
}

function label(grade) {
  const plan = (offer) => {
    const decision = { kind: "grade", start_s: offer.start_s, stop_s: offer.start_s + SEGMENT_S, leads: [offer.lead_name], grade, purpose };
    const send = async () => {
      const entry = await submit(offer, decision);
      if (decision.purpose === purpose) {
        given.push({ offer: { ...offer, seen: entry }, grade });
        counts[sideOf(grade)]++;
      }
      if (offer === offers[0]) skip();
      return `Saved: ${GRADES[grade]}.`;
    };
    return { subject: `${offer.key} ${offer.start_s} ${offer.lead}`, send };
  };
  decide({ name: capitalised(GRADES[grade]), part: "segment", plan });
}

function undoLabel() {
  const send = async () => {
    if (!given.length) throw new Error("There is nothing to undo.");
    const { offer, grade } = given.at(-1);
    await submit(offer, { kind: "undo", entry: offer.seen });
    given.pop();
    counts[sideOf(grade)]--;
    offers.unshift(offer);
    showOffer();
    return "Undone. Grade it again.";
  };
  decide({ name: "Undo", follows: true, plan: () => ({ subject: "undo", send }) });
}

function skip() {
  offers.shift();
  showOffer();
}

function startOver() {
  offers = [];
  given.length = 0;
  for (const button of byId("purposes").children) button.ariaPressed = button.value === purpose;
  // The words can be a patient's name, and a proxy logs every address.
  history.replaceState({ words: byId("words").value }, "", `?${new URLSearchParams({ purpose })}`);
  showOffer();
}

for (const button of byId("purposes").children) button.onclick = () => ((purpose = button.value), startOver());
for (const button of byId("grades").children) button.onclick = () => label(Number(button.value));
byId("words").onchange = (event) => (event.target.blur(), startOver());
byId("skip").onclick = skip;
byId("undo").onclick = KEYS.z = undoLabel;
KEYS.ArrowUp = () => ((gain = stepIn(GAINS, gain, 1)), showOffer());
KEYS.ArrowDown = () => ((gain = stepIn(GAINS, gain, -1)), showOffer());
addEventListener("resize", showOffer);

const query = new URLSearchParams(location.search);
if (query.get("purpose") === "test") purpose = "test";
byId("words").value = history.state?.words ?? query.get("words") ?? "";
startOver();
