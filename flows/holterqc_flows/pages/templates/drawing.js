"use strict";

const byId = (id) => document.getElementById(id);
const GRADES = ["good", "fair", "unusable", "absent"];
const PALETTE = getComputedStyle(document.documentElement);
const COLOUR = Object.fromEntries(
  [...GRADES, "review", "event", "rate", "range", "peak", "ink", "soft", "line"].map((name) => [name, PALETTE.getPropertyValue(`--${name}`).trim()]),
);

/** Size a canvas in CSS pixels, fine enough for paper, and return its cleared context. */
function freshContext(canvas, width, height) {
  const scale = Math.max(2, Math.ceil(devicePixelRatio));
  canvas.width = width * scale;
  canvas.height = height * scale;
  const context = canvas.getContext("2d");
  context.scale(scale, scale);
  context.font = `12px ${getComputedStyle(document.body).fontFamily}`;
  context.textBaseline = "middle";
  return context;
}

/** Stack the grades by their amounts. Each one that occurs gets a least height, so that none vanishes. */
function drawColumn(context, x, y, width, height, amounts) {
  const least = Math.max(2, Math.round(height / 7));
  const total = amounts[0] + amounts[1] + amounts[2] + amounts[3];
  const heights = amounts.map((amount) => (amount ? Math.max(least, Math.round((height * amount) / total)) : 0));
  heights[heights.indexOf(Math.max(...heights))] += height - heights.reduce((sum, each) => sum + each);
  for (const grade of [3, 0, 1, 2]) {
    if (!heights[grade]) continue;
    context.fillStyle = COLOUR[GRADES[grade]];
    context.fillRect(x, y, width, heights[grade]);
    y += heights[grade];
  }
}

/** A triangle that points down at (x, y). */
function drawMarker(context, x, y, size) {
  context.fillStyle = COLOUR.review;
  context.beginPath();
  context.moveTo(x, y);
  context.lineTo(x - size * 0.6, y - size);
  context.lineTo(x + size * 0.6, y - size);
  context.fill();
}

/** A diamond that stands on (x, y). Its pale edge lets it show on any grade. */
function drawEvent(context, x, y, size) {
  const diamond = new Path2D(`M${x} ${y}l${-size / 2} ${-size / 2}l${size / 2} ${-size / 2}l${size / 2} ${size / 2}z`);
  Object.assign(context, { fillStyle: COLOUR.event, strokeStyle: "#fff", lineWidth: 1.5 });
  context.stroke(diamond);
  context.fill(diamond);
}
