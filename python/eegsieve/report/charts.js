// Draws the charts that charts.py describes, as SVG at the width that each has. Names are only ever text.
"use strict";

const SVG = "http://www.w3.org/2000/svg", INK = "#1c2430", FAINT = "#8792a0";
const COLOURS = ["#17365d", "#d9822b", "#2e9e7b", "#b8508f", "#3f9bd1", "#7b5cb8", "#6f7d2c", "#777777"];
const BEFORE = "#c9553d", AFTER = "#17365d", REMOVED = "#8a6d1d";
const SIGNED = [[33, 102, 172], [146, 197, 222], [247, 247, 247], [244, 165, 130], [178, 24, 43]];
const RISING = [[255, 252, 225], [161, 218, 180], [65, 182, 196], [44, 127, 184], [37, 52, 148]];
const MISSING = -32768, LINE = 16, LETTER = 6.4, LONGEST_LABEL = 30;

const decoded = (text, Kind) => new Kind(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
const rounded = (value, digits = 3) => String(+value.toPrecision(digits));
const shortened = (text, most) => (text.length > most ? "\u2026" + text.slice(1 - most) : text);
const scale = (low, high, from, to) => (value) => from + ((value - low) / (high - low || 1)) * (to - from);

function add(parent, name, attributes, text) {
  const element = parent.appendChild(document.createElementNS(SVG, name));
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  if (text !== undefined) element.textContent = text;
  return element;
}

function write(svg, text, x, y, anchor, more = {}) {
  return add(svg, "text", { x, y, dy: "0.35em", "text-anchor": anchor, fill: INK, ...more }, text);
}

function rule(svg, x1, y1, x2, y2, stroke = FAINT) {
  add(svg, "line", { x1, y1, x2, y2, stroke });
}

// About `count` round values.
function ticks(low, high, count) {
  const wanted = (high - low || 1) / count, power = 10 ** Math.floor(Math.log10(wanted));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power * 1.5 >= wanted);
  const first = Math.ceil(low / step - 1e-6), last = Math.floor(high / step + 1e-6);
  return Array.from({ length: last - first + 1 }, (_, k) => (first + k) * step);
}

// A value that is not a number breaks the line.
function pathOf(values, x, y) {
  let path = "", isDrawing = false;
  values.forEach((value, k) => {
    if (!isNaN(value)) path += `${isDrawing ? "L" : "M"}${x(k).toFixed(1)} ${y(value).toFixed(1)}`;
    isDrawing = !isNaN(value);
  });
  return path;
}

// Returns the height that it takes.
function drawKey(svg, entries, left, width) {
  let x = left, y = LINE / 2 + 2;
  for (const [colour, whole] of entries) {
    const label = shortened(whole, LONGEST_LABEL), room = 28 + LETTER * label.length;
    if (x > left && x + room > width) [x, y] = [left, y + LINE];
    add(svg, "rect", { x, y: y - 2, width: 12, height: 4, fill: colour });
    write(svg, label, x + 16, y, "start");
    x += room;
  }
  return y + LINE / 2 + 4;
}

function drawTimes(svg, box, low, high, caption) {
  const x = scale(low, high, box.left, box.right);
  rule(svg, box.left, box.bottom, box.right, box.bottom);
  for (const tick of ticks(low, high, (box.right - box.left) / 70)) {
    rule(svg, x(tick), box.bottom, x(tick), box.bottom + 4);
    write(svg, rounded(tick, 8), x(tick), box.bottom + 13, "middle");
  }
  write(svg, caption, (box.left + box.right) / 2, box.bottom + 30, "middle");
  svg.setAttribute("height", box.bottom + 40);
  return x;
}

// What is drawn into it ends at the box.
function clipped(svg, { left, top, right, bottom }) {
  const [width, height] = [right - left, bottom - top];
  return add(svg, "svg", { x: left, y: top, width, height, viewBox: `${left} ${top} ${width} ${height}` });
}

function drawCurves(svg, chart, width) {
  const colours = chart.is_change ? [BEFORE, AFTER, REMOVED] : COLOURS;
  const series = chart.series.map(({ ends, rows }) => {
    const [mean, half = mean.map(() => 0)] = rows.map((text) => decoded(text, Float32Array));
    return { ends, mean, lower: mean.map((m, k) => m - half[k]), upper: mean.map((m, k) => m + half[k]) };
  });
  const known = series.flatMap((each) => [...each.lower, ...each.upper]).filter(Number.isFinite);
  if (chart.through_zero) known.push(0);
  let high = Math.max(...known), low = Math.max(Math.min(...known), high - (chart.depth ?? Infinity));
  const air = (high - low || 1) / 25;
  [low, high] = [low - air, high + air];

  const top = drawKey(svg, chart.series.map(({ label }, k) => [colours[k], label]), 54, width);
  const box = { left: 54, right: width - 12, top, bottom: top + Math.min(0.5 * width, 250) };
  const edges = series.flatMap(({ ends }) => ends), [first, last] = [Math.min(...edges), Math.max(...edges)];
  const x = drawTimes(svg, box, first, last, chart.axes[0]), y = scale(low, high, box.bottom, box.top);
  for (const tick of ticks(low, high, 5)) {
    rule(svg, box.left, y(tick), box.right, y(tick), chart.through_zero && !tick ? FAINT : "#edf0f3");
    write(svg, rounded(tick, 6), box.left - 5, y(tick), "end");
  }
  if (chart.through_zero && first < 0 && last > 0) rule(svg, x(0), box.top, x(0), box.bottom);
  write(svg, chart.axes[1], -(box.top + box.bottom) / 2, 8, "middle", { transform: "rotate(-90)" });
  const area = clipped(svg, box), opacity = 0.36 / Math.max(series.length, 2);
  series.forEach(({ ends, mean, lower, upper }, k) => {
    const at = scale(0, mean.length - 1, ...ends.map(x));
    const back = pathOf(lower.reverse(), (n) => at(mean.length - 1 - n), y).replace("M", "L");
    add(area, "path", { class: "band", d: pathOf(upper, at, y) + back, fill: colours[k], opacity });
    add(area, "path", { class: "line", d: pathOf(mean, at, y), fill: "none", stroke: colours[k], "stroke-width": 1.5 });
  });
}

function shadesOf({ limits: [low, high] }) {
  const stops = low === -high ? SIGNED : RISING, place = scale(low, high, 0, stops.length - 1);
  return (value) => {
    const at = Math.min(Math.max(place(value), 0), stops.length - 1), below = Math.min(Math.floor(at), stops.length - 2);
    return stops[below].map((part, k) => Math.round(part + (at - below) * (stops[below + 1][k] - part)));
  };
}

function imageOf(width, height, colourAt) {
  const canvas = Object.assign(document.createElement("canvas"), { width, height });
  const image = new ImageData(width, height);
  for (let k = 0; k < width * height; k++) image.data.set([...colourAt(k % width, Math.floor(k / width)), 255], 4 * k);
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas.toDataURL();
}

function drawScale(svg, chart, left, right, top) {
  const shade = shadesOf(chart), value = scale(0, 63, ...chart.limits);
  const href = imageOf(64, 1, (k) => shade(value(k)));
  add(svg, "image", { href, x: left, y: top, width: right - left, height: 7, preserveAspectRatio: "none" });
  write(svg, rounded(chart.limits[0]), left, top + 16, "start");
  write(svg, `${rounded(chart.limits[1])} ${chart.unit}`, right, top + 16, "end");
  svg.setAttribute("height", top + 24);
}

function drawMap(svg, chart, width) {
  const PIXELS = 56, radius = width / 2 - 8, [cx, cy] = [width / 2, 1.12 * radius + 2], shade = shadesOf(chart);
  if (chart.weights) {
    const weights = decoded(chart.weights, Float32Array), at = scale(-0.5, PIXELS - 0.5, -1, 1);
    const field = (x, y) => chart.points.reduce(
      (sum, [px, py], k) => sum + weights[k] * Math.sqrt((x - px) ** 2 + (y - py) ** 2), weights.at(-1));
    const href = imageOf(PIXELS, PIXELS, (column, row) => shade(field(at(column), -at(row))));
    const square = { x: cx - radius, y: cy - radius, width: 2 * radius, height: 2 * radius };
    add(svg, "image", { href, ...square, style: "clip-path: circle(50%)" });
  }
  add(svg, "circle", { cx, cy, r: radius, fill: "none", stroke: INK });
  const nose = radius / 9;
  add(svg, "path", { d: `M${cx - nose} ${cy - radius + 1}l${nose} ${-nose}l${nose} ${nose}`, fill: "none", stroke: INK });
  chart.points.forEach(([px, py], k) => {
    const place = { cx: cx + px * radius, cy: cy - py * radius, r: chart.weights ? 1.4 : 8 };
    const dot = add(svg, "circle", { ...place, fill: `rgb(${shade(chart.values[k])})`, stroke: INK, "stroke-width": 0.6 });
    add(dot, "title", {}, `${chart.names[k]}: ${rounded(chart.values[k])} ${chart.unit}`);
  });
  drawScale(svg, chart, 8, width - 8, cy + radius + 6);
}

// For channels whose places are not known.
function drawBars(svg, chart, width) {
  const shade = shadesOf(chart), height = Math.min(LINE, 260 / chart.names.length), every = Math.ceil(12 / height);
  const [low, high] = [Math.min(chart.limits[0], 0), Math.max(chart.limits[1], 0)], x = scale(low, high, 48, width - 8);
  chart.values.forEach((value, k) => {
    const place = { x: Math.min(x(0), x(value)), y: 4 + k * height, width: Math.abs(x(value) - x(0)), height: 0.8 * height };
    const bar = add(svg, "rect", { ...place, fill: `rgb(${shade(value)})`, stroke: FAINT, "stroke-width": 0.5 });
    add(bar, "title", {}, `${chart.names[k]}: ${rounded(value)} ${chart.unit}`);
    if (k % every === 0) write(svg, shortened(chart.names[k], 7), 45, place.y + 0.4 * height, "end");
  });
  drawScale(svg, chart, 8, width - 8, 10 + chart.names.length * height);
}

function rowsOf({ steps, numbers }) {
  const all = decoded(numbers, Int16Array), length = all.length / steps.length;
  return steps.map((step, row) =>
    Float32Array.from(all.subarray(row * length, (row + 1) * length), (n) => (n === MISSING ? NaN : n * step)));
}

function drawTraces(svg, chart, width) {
  const { names, states, layers, ends: [start, end] } = chart, height = Math.min(Math.max(520 / names.length, 18), 90);
  drawKey(svg, layers.map(({ colour, label }) => [colour, label]), 62, width);
  const box = { left: 62, right: width - 12, top: 36, bottom: 36 + (names.length + 2) * height };
  const x = drawTimes(svg, box, start, start + chart.seconds, "Time (s)"), area = clipped(svg, box);
  let free = 0;
  for (const [onset, duration, label] of chart.marks) {
    const [left, right] = [x(Math.max(onset, start)), x(Math.min(onset + duration, end))], kind = label.split("/")[1];
    const fill = label.startsWith("removed/") ? "#3f9bd1" : "#e8863a";
    add(area, "rect", { x: left, y: box.top, width: Math.max(right - left, 1), height: box.bottom, fill, opacity: 0.13 });
    if (left < free) continue;
    write(svg, kind, Math.min(left, width - LETTER * kind.length), box.top - 7, "start", { fill: FAINT });
    free = left + LETTER * kind.length + 4;
  }
  names.forEach((name, row) => {
    const middle = box.top + (row + 2) * height, y = (value) => middle - (value / chart.spacing) * height;
    const look = states[row] === "bad" ? { "text-decoration": "line-through" } : {};
    const label = write(svg, shortened(name, 8) + (states[row] === "interpolated" ? "*" : ""), box.left - 4, middle, "end", look);
    add(label, "title", {}, `${name} ${states[row]}`);
    for (const { colour, rows } of layers) {
      const d = pathOf(rows[row], scale(0, rows[row].length, x(start), x(end)), y);
      add(area, "path", { class: "line", d, fill: "none", stroke: colour, "stroke-width": 0.7 });
    }
  });
}

// The traces make two pictures.
function picturesOf(chart) {
  if (chart.kind !== "traces") return [chart];
  const after = rowsOf(chart.after), removed = rowsOf(chart.removed);
  const before = after.map((row, k) => row.map((value, t) => value + removed[k][t]));
  const layer = (colour, label, rows) => ({ colour, label, rows });
  return [
    { ...chart, title: "Before and after", layers: [layer(BEFORE, "before", before), layer(AFTER, "after", after)] },
    { ...chart, title: "What was removed", layers: [layer(REMOVED, "before less after", removed)] },
  ];
}

const DRAWERS = { curves: drawCurves, map: drawMap, bars: drawBars, traces: drawTraces };

function frameFor(chart) {
  const figure = document.createElement("figure"), caption = figure.appendChild(document.createElement("figcaption"));
  const link = Object.assign(document.createElement("a"), { textContent: "Save", href: "#", download: "figure.svg" });
  link.addEventListener("click", () => {
    link.href = "data:image/svg+xml," + encodeURIComponent(new XMLSerializer().serializeToString(figure.lastChild));
  });
  caption.append(chart.title, " ", link);
  return figure;
}

function show(place, charts) {
  const pictures = charts.flatMap(picturesOf), frames = pictures.map(frameFor);
  place.classList.toggle("small", pictures.every(({ kind }) => kind === "map" || kind === "bars"));
  place.style.minHeight = `${place.offsetHeight}px`; // or the page would jump while they are empty
  place.replaceChildren(...frames);
  const widths = frames.map((frame) => frame.clientWidth);
  pictures.forEach((chart, k) => {
    const look = { "font-family": "system-ui, sans-serif", "font-size": 11, role: "img", "aria-label": chart.title };
    DRAWERS[chart.kind](add(frames[k], "svg", { width: widths[k], ...look }), chart, widths[k]);
  });
  place.style.minHeight = "";
}

for (const place of document.querySelectorAll(".charts")) {
  const views = JSON.parse(place.nextElementSibling.textContent), menu = place.parentNode.querySelector("select");
  const redraw = () => show(place, views[menu?.selectedIndex ?? 0]);
  if (menu) {
    menu.selectedIndex = Math.max(views.findIndex(([chart]) => chart.is_first), 0);
    menu.addEventListener("change", redraw);
  }
  for (const button of place.parentNode.querySelectorAll("[data-step]")) {
    button.addEventListener("click", () => {
      menu.selectedIndex = (menu.selectedIndex + views.length + +button.dataset.step) % views.length;
      redraw();
    });
  }
  redraw();
  let width = place.clientWidth;
  new ResizeObserver(() => {
    if (place.clientWidth === width) return;
    width = place.clientWidth;
    requestAnimationFrame(redraw);
  }).observe(place);
}
