// A report's strips, in millimetres: 25 mm/s, and 10 mm/mV unless the trace needs less to fit.
const [MM_PER_S, LEAD_IN, PAPER_WIDTH, LEAST_HEIGHT, MOST_HEIGHT] = [25, 5, 255, 20, 40];

/** Shade the episode, under a bar that a grey printer keeps. */
function drawExtent(svg, height) {
  const onPaper = (seconds) => Math.min(Math.max(LEAD_IN + seconds * MM_PER_S, LEAD_IN), PAPER_WIDTH);
  const [x, right] = JSON.parse(svg.dataset.extent).map(onPaper);
  addShape(svg, "rect", { class: "extent", x, width: right - x, height });
  addShape(svg, "rect", { class: "extent-bar", x, width: right - x, height: 0.7 });
}

function drawStrip(svg) {
  const points = pointsOf(svg.dataset.points);
  const present = points.filter((point) => point !== MISSING);
  const [low, high] = [Math.min(0, ...present), Math.max(0, ...present)];
  const mvPerUnit = Number(svg.dataset.mv ?? NaN);
  const calibrated = !Number.isNaN(mvPerUnit);
  let gain = 10;
  while (calibrated && (high - low) * mvPerUnit * gain > MOST_HEIGHT - 2) gain /= 2;
  const mmPerUnit = calibrated ? mvPerUnit * gain : (LEAST_HEIGHT - 2) / (high - low || 1);
  const above = Math.max(high * mmPerUnit, calibrated ? gain : 0);
  const needed = above - low * mmPerUnit;
  const height = Math.max(LEAST_HEIGHT, 5 * Math.ceil((needed + 1.9) / 5));
  const baseline = (height - needed) / 2 + above;

  const pulse = calibrated ? `M0 ${baseline}h.5v${-gain}h3.5v${gain}h.5` : "";
  const trace = pulse + tracePath(points, LEAD_IN, svg.dataset.step * MM_PER_S, baseline, mmPerUnit);
  svg.setAttribute("viewBox", `0 0 ${PAPER_WIDTH} ${height}`);
  addShape(svg, "path", { class: "fine", d: gridLines(PAPER_WIDTH, height, 1) });
  addShape(svg, "path", { class: "bold", d: gridLines(PAPER_WIDTH, height, 5) });
  if (svg.dataset.extent) drawExtent(svg, height);
  if (svg.dataset.event) addShape(svg, "path", { class: "event", d: `M${LEAD_IN + svg.dataset.event * MM_PER_S} 0v${height}` });
  addShape(svg, "path", { class: "trace", d: trace });

  const scale = svg.parentNode.querySelector(".scale");
  const unusual = calibrated && gain !== 10;
  const amplitude = calibrated ? `${Number(gain.toPrecision(3))} mm/mV${unusual ? ", reduced to fit" : ""}` : "uncalibrated: no mV scale";
  scale.append(present.length ? "" : "Nothing was recorded. ", `${MM_PER_S} mm/s, `);
  scale.appendChild(document.createElement(unusual || !calibrated ? "mark" : "span")).textContent = amplitude;
}

document.querySelectorAll("[data-points]").forEach(drawStrip);
