// Grades along time, for the report and the station. A band is one lane over one stretch, at one place on a canvas.
const [GUTTER, RIGHT, MARKER, AXIS, COLUMN] = [100, 20, 10, 20, 2];
const bandsOn = new Map();
let lanes, suspicion;

/** A lane holds a byte of grade and high reason bits per segment, then a byte of low reason bits per segment. */
async function unpack() {
  const stream = new Blob([bytesOf(DATA.packed)]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const plane = (index) => bytes.subarray(index * DATA.segments, (index + 1) * DATA.segments);
  suspicion = plane(0);
  const [rateHigh, rateLow] = [plane(1), plane(2)];
  heartRate = Uint16Array.from(rateLow, (low, k) => (rateHigh[k] << 8) | low);
  lanes = ["Combined", ...DATA.leads].map((name, k) => ({ name, high: plane(3 + 2 * k), low: plane(4 + 2 * k) }));
  const [activityHigh, activityLow] = [plane(3 + 2 * lanes.length), plane(4 + 2 * lanes.length)];
  activity = Float64Array.from(activityLow, (low, k) => ((((activityHigh[k] << 8) | low) || NaN) - 1) / 1000);
  if (DATA.leads.length === 1) lanes.shift();
}

function segmentsBetween(from, to) {
  const first = Math.max(0, Math.floor(from / DATA.segmentS + 1e-9));
  return [first, Math.min(DATA.segments, Math.ceil(to / DATA.segmentS - 1e-9))];
}

function tally(lane, first, stop) {
  const counts = [0, 0, 0, 0];
  for (let k = first; k < stop; k++) counts[lane.high[k] & 3]++;
  return counts;
}

const eventsBetween = (from, to) => DATA.events.filter(([time]) => time >= from && time < to);
const xAt = (band, time) => GUTTER + ((time - band.from) / (band.to - band.from)) * band.width;
const timeAt = (band, x) => band.from + ((x - GUTTER) / band.width) * (band.to - band.from);

/** The segments that are drawn as one column: a single one where there is room. */
function columnAt(band, segment) {
  const size = Math.ceil((COLUMN * (band.to - band.from)) / band.width / DATA.segmentS);
  const [first, stop] = segmentsBetween(band.from, band.to);
  const start = segment - ((segment - first) % size);
  return [start, Math.min(start + size, stop)];
}

/** Each column's segments, and its place in pixels. */
function* columnsOf(band) {
  const edge = (segment) => {
    const time = Math.min(Math.max(segment * DATA.segmentS, band.from), band.to, DATA.durationS);
    return Math.round(xAt(band, time));
  };
  for (let [first, end] = segmentsBetween(band.from, band.to); first < end; ) {
    const stop = columnAt(band, first)[1];
    yield { first, stop, left: edge(first), width: Math.max(1, edge(stop) - edge(first)) };
    first = stop;
  }
}

function drawBand(context, band) {
  for (const { first, stop, left, width } of columnsOf(band)) {
    drawColumn(context, left, band.y, width > 12 ? width - 1 : width, band.height, tally(band.lane, first, stop));
    if (band.marked && suspicion.subarray(first, stop).some(Boolean)) drawMarker(context, left + width / 2, band.y, MARKER);
  }
  // On the band, so that it never hides a marker above it.
  for (const [time] of band.marked ? eventsBetween(band.from, band.to) : []) drawEvent(context, xAt(band, time), band.y + MARKER + 1, MARKER);
  // Long lead names tend to differ at the end, so the middle goes.
  let label = band.label;
  for (let kept = 16; context.measureText(label).width > GUTTER - 8; kept--) {
    label = `${band.label.slice(0, kept >> 1)}…${band.label.slice(-((kept + 1) >> 1))}`;
  }
  context.fillStyle = COLOUR.ink;
  context.textAlign = "left";
  context.fillText(label, 0, band.y + band.height / 2 + 1);
}

function drawTick(context, x, top, bottom, label, labelY) {
  context.fillStyle = COLOUR.line;
  context.fillRect(Math.round(x), top, 1, bottom - top);
  context.fillStyle = COLOUR.soft;
  context.textAlign = "center";
  const half = context.measureText(label).width / 2;
  context.fillText(label, Math.min(x, context.canvas.clientWidth - half), labelY);
}

function outline(context, band, from, to) {
  if (to <= band.from || from >= band.to) return;
  const [left, right] = [xAt(band, Math.max(from, band.from)), xAt(band, Math.min(to, band.to))];
  context.strokeStyle = COLOUR.ink;
  context.lineWidth = 2;
  context.strokeRect(left - 1, band.y - 1, right - left + 2, band.height + 2);
}

function causesOf(lane, first, stop) {
  let reasons = 0;
  for (let k = first; k < stop; k++) reasons |= ((lane.high[k] >> 2) << 8) | lane.low[k];
  return Object.keys(DATA.causes).filter((bit) => reasons & bit).map((bit) => DATA.causes[bit]);
}

function describe(band, time) {
  const [first, stop] = columnAt(band, Math.floor(time / DATA.segmentS));
  const counts = tally(band.lane, first, stop);
  const mixed = counts.filter(Boolean).length > 1;
  const amount = (count) => (count * DATA.segmentS < 120 ? `${count * DATA.segmentS} s` : `${Math.round((count * DATA.segmentS) / 60)} min`);
  const grades = counts.flatMap((count, grade) => (count ? [mixed ? `${GRADES[grade]} ${amount(count)}` : GRADES[grade]] : []));
  const suspected = [...new Set(suspicion.subarray(first, stop))].filter(Boolean).map((flags) => `▼ ${DATA.suspicions[flags]}`);
  const when = spanOf(first * DATA.segmentS, Math.min(stop * DATA.segmentS, DATA.durationS));
  const reach = ((band.to - band.from) / band.width) * (MARKER / 2);
  const events = eventsBetween(time - reach, time + reach).slice(0, 3).map(([, words]) => `◆ ${words}`);
  const rate = band.showsRate ? [describeRate(first, stop)] : [];
  const movement = band.showsActivity ? [describeActivity(first, stop)] : [];
  return [when, ...rate, ...movement, `${band.lane.name}: ${grades.join(", ")}`, ...causesOf(band.lane, first, stop), ...suspected, ...events].join("\n");
}

function locate(canvas, event) {
  const bands = bandsOn.get(canvas);
  const band = bands.find((each) => event.offsetY <= each.y + each.height + 1 + (each.axis ?? 0)) ?? bands.at(-1);
  const time = timeAt(band, Math.min(Math.max(event.offsetX, GUTTER), GUTTER + band.width - 0.01));
  return { band, time, x: event.offsetX, inside: event.offsetX >= GUTTER && time >= 0 && time < DATA.durationS };
}

function explain(here, event) {
  const tip = byId("tip");
  tip.hidden = !here.inside;
  if (!here.inside) return;
  tip.textContent = describe(here.band, here.time);
  tip.style.left = `${Math.max(0, Math.min(event.clientX + 14, innerWidth - 340))}px`;
  tip.style.top = `${Math.min(event.clientY + 16, innerHeight - tip.offsetHeight - 4)}px`;
}
