// A sheet of ECG paper: rows of time, each with a lane for every lead. Lengths are in pixels unless they say mm.
const [LEAD_IN_MM, TIMES_MM, ROW_MM, ROW_HEAD, FOOT] = [5, 15, 250, 16, 16];

/** Above a slow row there is no room for the times between beats. */
const headOf = (rowS) => (rowS > 10 ? ROW_HEAD / 2 : ROW_HEAD);

class Sheet {
  /** `plan` has from, rows, rowS, leads, width, laneHeight and gain. */
  constructor(svg, plan) {
    Object.assign(this, { svg, head: headOf(plan.rowS) }, plan);
    const margin = LEAD_IN_MM + (this.rows > 1 ? TIMES_MM : 0);
    this.perMm = this.width / (margin + ROW_MM);
    this.left = margin * this.perMm;
    this.perS = (this.width - this.left) / this.rowS;
    this.rowHeight = this.head + this.leads.length * this.laneHeight;
    this.height = this.rows * this.rowHeight;
    this.to = this.from + this.rows * this.rowS;
  }

  top(row, lane = 0) {
    return row * this.rowHeight + this.head + lane * this.laneHeight;
  }

  /** The part of a stretch that lies in each row. */
  *pieces(from, to) {
    for (let row = 0; row < this.rows; row++) {
      const start = this.from + row * this.rowS;
      const [first, last] = [Math.max(from, start), Math.min(to, start + this.rowS)];
      if (last > first) yield { row, x: this.left + (first - start) * this.perS, width: (last - first) * this.perS };
    }
  }

  locate(event) {
    const box = this.svg.getBoundingClientRect();
    const [x, y] = [event.clientX - box.left, event.clientY - box.top];
    const row = clamp(Math.floor(y / this.rowHeight), 0, this.rows - 1);
    const lane = clamp(Math.floor((y - this.top(row)) / this.laneHeight), 0, this.leads.length - 1);
    return { x, y, row, lane, time: this.from + row * this.rowS + clamp((x - this.left) / this.perS, 0, this.rowS) };
  }

  /** `names` are those of the recording's leads, by position. */
  draw(page, names, remark = "") {
    const { svg, width, height, perMm } = this;
    svg.replaceChildren();
    svg.setAttribute("width", width);
    svg.setAttribute("height", height + FOOT);
    // On paper it is scaled whole, to true millimetres where they fit.
    svg.setAttribute("viewBox", `0 0 ${width} ${height + FOOT}`);
    svg.style.setProperty("--true-width", `${width / perMm}mm`);
    const crisp = { "shape-rendering": "crispEdges" };
    const speed = ROW_MM / this.rowS;
    if (speed === 25 && perMm > 3) addShape(svg, "path", { class: "fine", d: gridLines(width, height, perMm), ...crisp });
    addShape(svg, "path", { class: speed === 25 ? "bold" : "fine", d: gridLines(width, height, 5 * perMm), ...crisp });
    // Words go under the traces, so that they hide no beat.
    [this.under, this.over, this.notes, this.traces, this.cursor] = [0, 1, 2, 3, 4].map(() => addShape(svg, "g", {}));
    for (const trace of page.traces) this.drawLead(trace, names[trace.lead]);

    this.calibrated = page.traces.filter((trace) => trace.calibrated).map(({ lead }) => lead);
    const calibrated = this.calibrated.length > 0;
    const amplitude = calibrated ? `${this.gain} mm/mV` : "uncalibrated: no mV scale";
    const scale = [remark, `${Number(speed.toPrecision(3))} mm/s`, amplitude].filter(Boolean).join(", ");
    const unusual = remark || (speed === 25 && (this.gain !== 10 || !calibrated));
    addShape(svg, "text", { class: `end scale${unusual ? " unusual" : ""}`, x: width - 2, y: height + 12 }, scale);
  }

  drawLead(trace, name) {
    const [points, lane, perMv] = [pointsOf(trace.packed), this.leads.indexOf(trace.lead), this.gain * this.perMm];
    const indexAt = (time) => clamp(Math.ceil((time - trace.from_s) / trace.step_s - 1e-6), 0, points.length);
    for (let row = 0; row < this.rows; row++) {
      const [start, top] = [this.from + row * this.rowS, this.top(row, lane)];
      const part = points.subarray(indexAt(start), indexAt(start + this.rowS));
      if (!part.length) continue;
      const left = this.left + (trace.from_s + indexAt(start) * trace.step_s - start) * this.perS;
      const [perPoint, perUnit] = [trace.step_s * this.perS, trace.unit * perMv];
      const sorted = part.filter((point, k) => k % 4 === 0 && point !== MISSING).sort();
      const [low, median, high] = [0.01, 0.5, 0.99].map((share) => sorted[Math.floor(share * sorted.length)] ?? 0);
      // Tall waves get the room that they need, but the baseline stays well within its lane.
      const lean = clamp(((low + high) / 2 - median) * perUnit, -0.25 * this.laneHeight, 0.25 * this.laneHeight);
      const baseline = top + this.laneHeight / 2 + lean;
      const [foot, mm] = [top + (this.laneHeight + perMv) / 2, this.perMm];
      const pulse = trace.calibrated && !row ? `M${this.left - 4.5 * mm} ${foot}v${-perMv}h${3.5 * mm}v${perMv}h${mm / 2}` : "";
      if (pulse && (perMv < this.laneHeight || !lane)) addShape(this.traces, "path", { class: "trace", d: pulse });
      // In tenths of a pixel, since whole numbers are far quicker to write.
      const d = tracePath(part, ...[left, perPoint, baseline + median * perUnit, perUnit].map((length) => 10 * length), 1);
      addShape(this.traces, "path", { class: "trace ecg", transform: "scale(.1)", d });
      this.drawGaps(part, left, perPoint, top);
      const label = trace.calibrated || this.rows > 1 ? name : `${name} (uncalibrated)`;
      const place = this.rows > 1 ? { x: 2, y: top + this.laneHeight / 2 + 10 } : { x: this.left + 3, y: top + Math.min(14, this.laneHeight / 3) };
      if (!row || this.leads.length > 1) addShape(this.over, "text", { class: this.rows > 1 ? "" : "name", ...place }, label);
    }
  }

  drawGaps(points, left, perPoint, top) {
    for (let first = points.indexOf(MISSING), stop; first >= 0; first = points.indexOf(MISSING, stop)) {
      for (stop = first; points[stop] === MISSING; ) stop++;
      const [x, width] = [left + first * perPoint, Math.max(1, (stop - first) * perPoint)];
      addShape(this.over, "rect", { class: "gap", x, y: top, width, height: this.laneHeight - 4 });
      if (width > 110) addShape(this.over, "text", { class: "middle", x: x + width / 2, y: top + this.laneHeight / 2 + 3 }, "Nothing recorded");
    }
  }

  /** Shade an episode, under a bar. */
  shade(from, to, dismissed = false) {
    for (const { row, x, width } of this.pieces(from, to)) {
      const [y, extra] = [this.top(row), dismissed ? " dismissed" : ""];
      addShape(this.under, "rect", { class: `extent${extra}`, x, y, width, height: this.rowHeight - this.head });
      addShape(this.under, "rect", { class: `extent-bar${extra}`, x, y, width, height: 3 });
    }
  }
}

function ecgAddress(key, { from, rows, rowS, leads, width }, filter = false) {
  const points = clamp(Math.round(rows * (rowS > 10 ? 2 * width : 256 * rowS)), 100, 50000);
  return `/recordings/${key}/ecg?start=${from}&seconds=${rows * rowS}&leads=${leads}&points=${points}&filter=${filter}`;
}

function showNoEcg(reason) {
  Object.assign(byId("no-ecg"), { hidden: !reason, textContent: reason });
  for (const svg of reason ? byId("sheet").querySelectorAll("svg") : []) {
    svg.replaceChildren();
    svg.setAttribute("height", 0);
  }
}
