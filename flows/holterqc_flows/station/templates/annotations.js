// What is drawn on the ECG: times, beats, grades with their reasons, people's grades, review marks and events.
const [BAND, LANE_WITH_WORDS, EVENT_LINE] = [4, 44, 18];
const LONGEST_TIMED_S = 3; // a longer wait is either marked as a pause, or has beats in it that were not found

const laneOfLead = (lead) => lanes[lanes.length > 1 ? lead + 1 : 0];

function annotate(sheet, beats) {
  sheet.under.replaceChildren();
  sheet.notes.replaceChildren();
  drawBeats(sheet, beats);
  sheet.leads.forEach((lead, lane) => drawGrades(sheet, lead, lane));
  drawMarks(sheet);
  drawEvents(sheet);
  for (let row = 0; row < sheet.rows; row++) {
    const start = sheet.from + row * sheet.rowS;
    const place = sheet.rows > 1 ? { x: 2, y: sheet.top(row) + 6 } : { x: sheet.left, y: sheet.height + 12 };
    if (start < DATA.durationS) addShape(sheet.notes, "text", { class: "name", ...place }, timeOf(start, true));
  }
  for (const { row, x, width } of [...sheet.pieces(DATA.durationS, Infinity)].slice(0, 1)) {
    if (width > 130) addShape(sheet.notes, "text", { x: x + 8, y: sheet.top(row) + sheet.laneHeight / 2 }, "End of the recording");
  }
}

function drawBeats(sheet, beats) {
  let [ticks, rings] = ["", ""];
  beats.forEach((time, k) => {
    for (const { row, x } of sheet.pieces(time, time + 1e-6)) {
      if (doubtfulBeats.has(time)) rings += `M${x} ${sheet.top(row) - 7}a2.5 2.5 0 1 0 0.01 0`;
      else ticks += `M${x} ${sheet.top(row) - 7}v6`;
      const room = (time - beats[k - 1]) * sheet.perS;
      if (sheet.rowS > 10 || !(room > 26) || x - room / 2 < sheet.left) continue;
      if (time - beats[k - 1] > LONGEST_TIMED_S || doubtfulBeats.has(time) || doubtfulBeats.has(beats[k - 1])) continue;
      addShape(sheet.notes, "text", { class: "middle", x: x - room / 2, y: sheet.top(row) - 3 }, 10 * Math.round(100 * (time - beats[k - 1])));
    }
  });
  addShape(sheet.notes, "path", { class: "beats", d: ticks });
  addShape(sheet.notes, "path", { class: "doubtful-beats", d: rings });
}

function drawGrades(sheet, lead, lane) {
  const band = (from, to, grade, words, corrected) => {
    for (const { row, x, width } of sheet.pieces(from, Math.min(to, DATA.durationS))) {
      const y = sheet.top(row, lane + 1) - (corrected ? 2 * BAND + 2 : BAND);
      const look = { class: corrected ? "corrected" : "grade", fill: COLOUR[GRADES[grade]] };
      addShape(addShape(sheet.under, "rect", { ...look, x, y, width, height: grade || corrected ? BAND : BAND / 2 }), "title", {}, words);
      const fitting = [words, words.replace(/,.*/, ", …"), words.split(":")[0]].find((each) => 6 * each.length < Math.min(width, 8 * sheet.laneHeight));
      if (!fitting || !(grade || corrected) || (sheet.rowS > 10 && sheet.laneHeight < LANE_WITH_WORDS)) continue;
      const place = corrected ? { class: "name", x: x + 3 } : { class: "end", x: x + width - 3 };
      addShape(sheet.notes, "text", { ...place, y: y - 3 }, fitting);
    }
  };
  const [own, [start, end]] = [laneOfLead(lead), segmentsBetween(sheet.from, sheet.to)];
  for (let first = start, stop; first < end; first = stop) {
    const grade = own.high[first] & 3;
    for (stop = first; stop < end && (own.high[stop] & 3) === grade; ) stop++;
    const words = [capitalised(GRADES[grade]), causesOf(own, first, stop).join(", ").toLowerCase()].filter(Boolean).join(": ");
    band(first * DATA.segmentS, stop * DATA.segmentS, grade, words, false);
  }
  for (const { from, to, grade, who, lead: name } of standing.corrections) {
    if (name === DATA.leads[lead]) band(from, to, grade, `${capitalised(GRADES[grade])}: by ${who}`, true);
  }
}

function drawMarks(sheet) {
  const atHand = episodeAtHand();
  for (const episode of standing.episodes) {
    const { span: [from, to], name, call } = episode;
    if (to <= sheet.from || from >= sheet.to) continue;
    sheet.shade(from, to, call === "artefact");
    const [{ row, x, width }] = sheet.pieces(from, to);
    if (episode === atHand) addShape(sheet.notes, "text", { class: "mark middle at-hand", x, y: sheet.top(row) + 4 }, "▼");
    const ends = `${from < sheet.from ? "← " : ""}${name}${call === "open" ? "" : `: ${call}`}${to > sheet.to ? " →" : ""}`;
    const look = `mark${call === "artefact" ? " dismissed" : ""}`;
    const place = { x: clamp(x + 8, sheet.left + 90, sheet.width - 7 * ends.length), y: sheet.top(row) + 16 };
    if (sheet.rowS <= 10 || (width > 150 && sheet.laneHeight >= LANE_WITH_WORDS)) addShape(sheet.notes, "text", { class: look, ...place }, ends);
  }
}

/** Words that would overprint go one below another, and those that find no line are counted. */
function drawEvents(sheet) {
  const lines = Math.max(1, Math.floor((sheet.rowHeight - sheet.head - 36) / EVENT_LINE));
  const labels = [];
  for (const [time, words] of eventsBetween(sheet.from, sheet.to)) {
    for (const { row, x } of sheet.pieces(time, time + 1e-6)) {
      addShape(sheet.notes, "path", { class: "event", d: `M${x} ${sheet.top(row)}V${sheet.top(row, sheet.leads.length)}` });
      const text = `◆ ${words.length > 60 ? `${words.slice(0, 60)}…` : words}`;
      const width = 7.5 * (text.length + 4);
      const left = Math.max(0, Math.min(x + 4, sheet.width - width));
      const inTheWay = labels.filter((other) => other.row === row && other.left < left + width && left < other.left + other.width);
      let line = 0;
      while (inTheWay.some((other) => other.line === line)) line++;
      if (line < lines) labels.push({ row, line, left, width, text, more: 0 });
      else inTheWay.at(-1).more++;
    }
  }
  for (const { row, line, left, text, more } of labels) {
    const y = sheet.top(row) + Math.min(32, sheet.rowHeight - sheet.head - 6) + line * EVENT_LINE;
    addShape(sheet.notes, "text", { class: "event", x: left, y }, more ? `${text} +${more}` : text);
  }
}
