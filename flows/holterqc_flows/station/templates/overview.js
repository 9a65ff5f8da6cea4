// The timeline above the ECG: the whole recording and, if that is long, the hour at hand.
const OVERVIEW_BAND = 16;

function drawOverview() {
  const canvas = byId("overview");
  const width = canvas.clientWidth - GUTTER - RIGHT;
  const stretches = [["Overview", 0, DATA.durationS]];
  if (DATA.durationS > 2 * HOUR) {
    const from = Math.floor((view.from + DATA.offsetS) / HOUR) * HOUR - DATA.offsetS;
    stretches.push(["This hour", from, from + HOUR]);
  }
  const pitch = MARKER + OVERVIEW_BAND + AXIS - 3;
  const lane = view.leads?.length === 1 ? laneOfLead(view.leads[0]) : lanes[0];
  const context = freshContext(canvas, canvas.clientWidth, stretches.length * pitch + 1);
  const bands = stretches.map(([label, from, to], k) => {
    const band = { label, lane, from, to, y: MARKER + 1 + k * pitch, width, height: OVERVIEW_BAND, axis: AXIS - 6, marked: true };
    if (!k && lane !== lanes[0]) band.label = `All of ${lane.name}`;
    band.ticks = ticksBetween(from, to, width / 75);
    for (const [time, words] of band.ticks) drawTick(context, xAt(band, time), band.y, band.y + band.height + 3, words, band.y + band.height + 11);
    drawBand(context, band);
    context.fillStyle = COLOUR.ink;
    for (const each of standing.corrections.filter((other) => other.to > from && other.from < to)) {
      const [left, right] = [xAt(band, Math.max(each.from, from)), xAt(band, Math.min(each.to, to))];
      context.fillRect(left, band.y + band.height - 4, Math.max(2, right - left), 4);
    }
    outline(context, band, view.from, view.from + view.seconds);
    return band;
  });
  bandsOn.set(canvas, bands);
  byId("rate").hidden = !view.rate;
  const [above, page] = [bands.at(-1), { from: view.from, to: view.from + view.seconds }];
  if (view.rate) drawHeartRate(byId("rate"), above, above.ticks, page);
  if (DATA.movement) drawActivity(byId("activity"), above, above.ticks, page, 36);
}

/** A click on a triangle or a diamond means its episode or event, which a pixel of a fortnight would miss. */
function goToClick(canvas, event) {
  const { band, time, inside } = locate(canvas, event);
  if (!inside) return;
  const near = ({ span: [from, to] }) => event.offsetX > xAt(band, from) - 7 && event.offsetX < xAt(band, to) + 7;
  const episode = band.marked && event.offsetY < band.y && standing.episodes.find(near);
  const number = band.marked ? DATA.events.findIndex(([each]) => Math.abs(xAt(band, each) - event.offsetX) < 5) : -1;
  if (episode) visit(episode);
  else if (number >= 0) visitEvent(number);
  else goTo(time - view.seconds / 2);
}

for (const canvas of [byId("overview"), byId("rate"), byId("activity")]) {
  canvas.addEventListener("click", (event) => goToClick(canvas, event));
  canvas.addEventListener("pointermove", (event) => bandsOn.has(canvas) && explain(locate(canvas, event), event));
  canvas.addEventListener("pointerleave", () => (byId("tip").hidden = true));
}
