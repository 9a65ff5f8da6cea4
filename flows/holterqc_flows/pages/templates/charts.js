function drawFeatureChart(svg) {
  const [width, height, left, top, bottom] = [380, 112, 50, 8, 92];
  const { threshold, columnS, values } = JSON.parse(svg.dataset.chart);
  const numbers = new Float32Array(bytesOf(values).buffer);
  const n = numbers.length / 3;
  const [low, mean, high] = [0, 1, 2].map((row) => numbers.subarray(row * n, (row + 1) * n));
  const most = 1.05 * Math.max(1.25 * threshold, ...high.filter(Number.isFinite)) || 1;
  const x = (time) => (left + (Math.min(time, DATA.durationS) / DATA.durationS) * (width - left - 16)).toFixed(1);
  const y = (value) => (bottom - (value / most) * (bottom - top)).toFixed(1);

  let [range, line, axis] = ["", "", `M${left} ${top}V${bottom}H${x(DATA.durationS)}`];
  mean.forEach((value, k) => {
    if (!Number.isFinite(value)) return;
    const middle = x((k + 0.5) * columnS);
    range += `M${middle} ${y(low[k])}V${y(high[k])}`;
    line += Number.isFinite(mean[k - 1]) ? `L${middle} ${y(value)}` : `M${middle} ${y(value)}h0`;
  });
  for (const [time, label] of ticksBetween(0, DATA.durationS, 4)) {
    axis += `M${x(time)} ${bottom}v4`;
    addShape(svg, "text", { x: Math.min(x(time), width - 30), y: height - 4, "text-anchor": "middle" }, label);
  }
  // The threshold is always labelled; the ends of the axis are where there is room.
  const ends = [0, most].filter((value) => Math.abs(y(value) - y(threshold)) > 11);
  for (const value of [threshold, ...ends]) {
    const label = Number(value.toPrecision(value === threshold ? 3 : 2));
    addShape(svg, "text", { x: left - 4, y: y(value), dy: 4, "text-anchor": "end" }, label);
  }
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  addShape(svg, "path", { class: "range", d: range, "stroke-width": x(columnS) - left + 0.3 });
  addShape(svg, "path", { class: "axis", d: axis });
  addShape(svg, "path", { class: "mean", d: line });
  addShape(svg, "path", { class: "threshold", d: `M${left} ${y(threshold)}H${x(DATA.durationS)}` });
}

document.querySelectorAll("[data-chart]").forEach(drawFeatureChart);
