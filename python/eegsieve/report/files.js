// Sorts and filters the table of files, and draws the flagged ones. Names are only ever text.
"use strict";

const { montages, files } = JSON.parse(document.getElementById("drawings").textContent);
const WIDTH = 1000, HEIGHT = 250, TOP = 26, BOTTOM = HEIGHT - 36;
const MAP = { left: 70, right: 470 }, TRACES = { left: 590, right: 985 };
const SHADES = [["#eef2f5", "usual"], ["#f7dfa8", "raised"], ["#e8863a", "large"], ["#9e1f1f", "very large"]];
const STATES = [null, ["#3f9bd1", "interpolated"], ["#111111", "bad"]];
const LAYERS = [["#c9553d", "before"], ["#17365d", "after"]];
const MISSING = -128, LINE_HEIGHT = 11;

const bytes = (text) => Int8Array.from(atob(text), (character) => character.charCodeAt(0));

function write(pen, text, x, y, align, most) {
  pen.fillStyle = "#1c2430";
  pen.textAlign = align;
  pen.fillText(text, x, y, most);
}

function drawKey(pen, entries, x) {
  for (const [colour, label] of entries) {
    pen.fillStyle = colour;
    pen.fillRect(x, 7, 10, 10);
    write(pen, label, x + 13, 12, "left");
    x += pen.measureText(label).width + 23;
  }
}

// Ticks at round times, and the caption below them.
function drawTimes(pen, box, start, seconds, caption) {
  const power = 10 ** Math.floor(Math.log10(seconds / 3));
  const step = power * ([5, 2].find((factor) => factor * power <= seconds / 3) ?? 1);
  for (let tick = Math.ceil(start / step); tick * step <= start + seconds; tick++) {
    const x = box.left + ((tick * step - start) / seconds) * (box.right - box.left);
    write(pen, +(tick * step).toPrecision(8), x, BOTTOM + 11, "center");
    pen.fillRect(x, BOTTOM, 1, 4);
  }
  write(pen, caption, (box.left + box.right) / 2, BOTTOM + 26, "center");
}

function drawMap(pen, file) {
  const names = montages[file.names], cells = bytes(file.map), count = file.states.length;
  const height = (BOTTOM - TOP) / count, width = (MAP.right - MAP.left) / file.width;
  const every = Math.ceil(LINE_HEIGHT / height);
  for (let row = 0; row < count; row++) {
    const y = TOP + row * height, state = STATES[file.states[row]];
    for (let column = 0; column < file.width; column++) {
      const index = row * file.width + column;
      pen.fillStyle = SHADES[(cells[index >> 2] >> (2 * (index & 3))) & 3][0];
      pen.fillRect(MAP.left + column * width, y, width + 0.5, height + 0.5);
    }
    if (state) {
      pen.fillStyle = state[0];
      pen.fillRect(MAP.right + 3, y, 10, Math.max(height, 2));
    }
    if (row % every === 0) {
      const name = names[Math.floor((row * names.length) / count)];
      write(pen, name, MAP.left - 5, y + height / 2, "right", MAP.left - 6);
    }
  }
  drawKey(pen, [...SHADES.slice(1), ...STATES.slice(1)], MAP.left);
  drawTimes(pen, MAP, 0, file.end, "Time (s)");
}

// Each channel has its own scale, since a bad one may be a thousand times the others.
function drawTraces(pen, file) {
  const samples = bytes(file.traces), length = samples.length / file.steps.length;
  const height = (BOTTOM - TOP) / file.rows.length, width = TRACES.right - TRACES.left;
  file.rows.forEach((row, place) => {
    const middle = TOP + (place + 0.5) * height, steps = file.steps.slice(2 * place, 2 * place + 2);
    const reach = 127 * Math.max(...steps);
    LAYERS.forEach(([colour], layer) => {
      const own = samples.subarray((2 * place + layer) * length).subarray(0, length);
      pen.beginPath();
      own.forEach((value, time) => {
        if (value === MISSING) return;
        const y = middle - ((value * steps[layer]) / reach) * 0.48 * height;
        pen[own[time - 1] === MISSING ? "moveTo" : "lineTo"](TRACES.left + (time / length) * width, y);
      });
      pen.strokeStyle = colour;
      pen.stroke();
    });
    const scale = reach < 1e-20 ? "flat" : `\u00b1${+reach.toPrecision(2)} \u00b5V`;
    write(pen, montages[file.names][row], TRACES.left - 6, middle - 7, "right", 90);
    write(pen, scale, TRACES.left - 6, middle + 7, "right", 90);
  });
  drawKey(pen, LAYERS, TRACES.left);
  drawTimes(pen, TRACES, ...file.span, "Time (s)");
}

function picture(file) {
  const canvas = document.createElement("canvas"), pen = canvas.getContext("2d");
  canvas.width = 2 * WIDTH;
  canvas.height = 2 * HEIGHT;
  canvas.setAttribute("role", "img");
  canvas.setAttribute("aria-label", "A map of channels over time, and traces before and after");
  pen.scale(2, 2);
  Object.assign(pen, { font: "11px system-ui, sans-serif", textBaseline: "middle", lineWidth: 0.8 });
  drawMap(pen, file);
  drawTraces(pen, file);
  return canvas;
}

const table = document.getElementById("files"), body = table.tBodies[0];
const search = document.getElementById("search"), onlyFlagged = document.getElementById("only-flagged");
const entries = [...body.rows].map((row, place) => ({
  row,
  place,
  cells: [...row.cells].map((cell) => cell.textContent),
  opened: null,
}));

function show() {
  const wanted = search.value.trim().toLowerCase();
  const kept = entries.filter(({ row, cells }) =>
    (row.className || !onlyFlagged.checked) && cells.some((cell) => cell.toLowerCase().includes(wanted)));
  const rows = document.createDocumentFragment();
  for (const { row, opened } of kept) rows.append(row, ...(opened ? [opened] : []));
  body.replaceChildren(rows);
  document.getElementById("count").textContent = `${kept.length} of ${entries.length} files`;
}

function toggle(entry, button) {
  if (entry.opened) {
    entry.opened.remove();
    entry.opened = null;
  } else {
    entry.opened = document.createElement("tr");
    Object.assign(entry.opened.insertCell(), { colSpan: entry.cells.length }).append(picture(files[entry.place]));
    entry.row.after(entry.opened);
  }
  button.setAttribute("aria-expanded", Boolean(entry.opened));
}

// Numbers begin with the largest, text with A, and the flag with the worst. Empty cells go last.
function sortBy(heading) {
  const column = heading.cellIndex, isFlag = column === 1;
  const isNumeric = column > 1 && entries.every(({ cells }) => !isNaN(cells[column]));
  const before = heading.getAttribute("aria-sort");
  const ascending = before ? before === "descending" : !isNumeric && !isFlag;
  const alphabet = new Intl.Collator(undefined, { numeric: true });
  const order = (a, b) => isFlag ? b.place - a.place
    : isNumeric ? a.cells[column] - b.cells[column] : alphabet.compare(a.cells[column], b.cells[column]);
  const isEmpty = (entry) => !isFlag && !entry.cells[column];
  entries.sort((a, b) => isEmpty(a) - isEmpty(b) || (ascending ? order(a, b) : order(b, a)));
  for (const each of heading.parentNode.cells) each.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", ascending ? "ascending" : "descending");
  show();
}

for (const card of document.querySelectorAll(".card")) {
  if (files[card.dataset.file]) card.lastChild.append(picture(files[card.dataset.file]));
}
// A name may only break after a folder.
for (const { row, cells } of entries) {
  const parts = cells[0].match(/[^/]*\/|[^/]+/g);
  row.cells[0].replaceChildren(...parts.map((textContent) => Object.assign(document.createElement("span"), { textContent })));
}
for (const entry of entries.filter(({ place }) => files[place])) {
  const button = document.createElement("button");
  button.append(...entry.row.cells[0].children);
  button.setAttribute("aria-expanded", false);
  button.addEventListener("click", () => toggle(entry, button));
  entry.row.cells[0].replaceChildren(button);
}
for (const heading of table.tHead.rows[0].cells) heading.addEventListener("click", () => sortBy(heading));
search.addEventListener("input", show);
onlyFlagged.addEventListener("change", show);
show();
