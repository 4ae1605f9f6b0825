// The viewer of report/mrsi.py. Text enters the page only through textContent.
// A place is a voxel along the drawn axes; a row is its number among the masked voxels, or -1.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent), {sides, layers, backdrop} = data;
const MISSING = 65535, FINE = 0, OUTSIDE_MASK = 5, UNRELIABLE = 6, AXES = [0, 1, 2];
const COLOURS = [[68, 1, 84], [71, 45, 123], [59, 82, 139], [44, 114, 142], [33, 145, 140], [40, 174, 128], [94, 201, 98], [173, 220, 48], [253, 231, 37]];
const HIDDEN = [58, 62, 68], INK = "#1d2733", ORANGE = "#d9570d", GREY = "#66717e";

function decode(text, Type = Uint8Array) {
  const raw = atob(text), bytes = new Uint8Array(raw.length);
  for (let i = 0; i < raw.length; i++) bytes[i] = raw.charCodeAt(i);
  return new Type(bytes.buffer);
}

function add(parent, tag, values = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), values));
}

const short = (value) => Number.isFinite(value) ? String(Number(value.toPrecision(3))).replace("-", "\u2212") : "\u2013";
const brief = (value) => Math.abs(value) >= 1e4 || (value && Math.abs(value) < 1e-3) ? value.toExponential(1) : short(value);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const titleOf = (own) => own.unit ? `${own.title} (${own.unit})` : own.title;

// ---- The grid

const size = sides.order.map((axis) => data.grid[axis]), mm = sides.voxel_mm;
const strides = sides.order.map((axis) => [1, data.grid[0], data.grid[0] * data.grid[1]][axis]);
const turned = (index, k) => sides.flipped[k] ? size[k] - 1 - index : index;
const placeOf = (voxel) => AXES.map((k) => turned(Math.floor(voxel / strides[k]) % size[k], k));
const indicesOf = (place) => AXES.map((axis) => sides.order.indexOf(axis)).map((k) => turned(place[k], k));
const rows = new Int32Array(size[0] * size[1] * size[2]).fill(-1);
const rowOf = (place) => rows[turned(place[0], 0) * strides[0] + turned(place[1], 1) * strides[1] + turned(place[2], 2) * strides[2]];
const states = decode(data.status), curves = decode(data.curves), shown = decode(data.shown, Int32Array);
const lipidRemoved = decode(data.lipidRemoved);
const percentSd = new Map(data.percentSd.map(([name, text]) => [name, decode(text)]));
const isFitted = (row) => states[row] === FINE || states[row] >= UNRELIABLE;

// The ends of the masked voxels, with one more around them, and those of all that is drawn.
const masked = AXES.map(() => [Infinity, -Infinity]), bits = decode(data.masked);
for (let voxel = 0, row = 0; voxel < rows.length; voxel++) {
  if (!(bits[voxel >> 3] & (128 >> (voxel & 7)))) continue;
  rows[voxel] = row++;
  placeOf(voxel).forEach((p, k) => masked[k] = [Math.min(masked[k][0], Math.max(p - 1, 0)), Math.max(masked[k][1], Math.min(p + 2, size[k]))]);
}
const whole = masked.map(([low, high], k) => backdrop ? [Math.min(low, backdrop.ends[k][0]), Math.max(high, backdrop.ends[k][1])] : [low, high]);
const reach = whole.map(([low, high], k) => [Math.max(Math.floor(low), 0), Math.min(Math.ceil(high), size[k]) - 1]);
const lengthMm = (ends, k) => (ends[k][1] - ends[k][0]) * mm[k];

function valuesOf(own) {
  return own.values ??= own.exact !== undefined ? decode(own.exact, Float32Array)
    : Float32Array.from(own.codes = decode(own.codes, Uint16Array), (code) => code === MISSING ? NaN : own.first + own.step * code);
}

function valueText(own, row, format = short) {
  const value = valuesOf(own)[row], code = own.codes?.[row];
  // A code is a step wide, which would make a small number of an exact zero.
  return (code === 0 ? "< " : code === MISSING - 1 ? "> " : "") + format(Math.abs(value) <= own.step / 2 ? 0 : value);
}

const [snr, width] = ["snr", "linewidth"].map((name) => layers.find((own) => own.name === name));
let layer = layers[0], selected = data.start.voxel, anatomy = null;
let point = selected.map((p) => p + 0.5);  // the anatomy is cut here, anywhere within the voxel

// ---- The threshold

// For a map, a function that says why a voxel does not pass, or nothing.
function thresholdFor(own) {
  const [status, leastSnr, mostWidth, mostSd] = ["least-status", "least-snr", "most-width", "most-sd"].map((id) => parseFloat(byId(id).value));
  const sds = own.signals.map((name) => percentSd.get(name)), snrs = valuesOf(snr), widths = valuesOf(width);
  return (row) => !isFitted(row) || states[row] > status ? "status"
    : leastSnr === leastSnr && !(snrs[row] >= leastSnr) ? "SNR"
    : mostWidth === mostWidth && !(widths[row] <= mostWidth) ? "linewidth"
    : mostSd === mostSd && sds.some((sd) => sd[row] > Math.min(mostSd, 254)) ? "SD" : "";
}

function count() {
  const fails = thresholdFor(layer);
  let passing = 0;
  for (let row = 0; row < states.length; row++) passing += !fails(row);
  byId("passing").textContent = `${passing} of ${states.length} voxels pass`;
  byId("sd-of").textContent = `SD of ${layer.signals.join(" and ")}`;
}

// ---- Planes

function colour(share) {
  const u = clamp(share || 0, 0, 0.9999) * (COLOURS.length - 1), k = Math.floor(u);
  return COLOURS[k].map((c, i) => c + (u - k) * (COLOURS[k + 1][i] - c));
}

// A canvas of one pixel for each cell, painted where `paint` gives a colour.
function raster(columns, lines, paint) {
  const image = new ImageData(columns, lines), pixels = image.data;
  for (let y = 0, at = 0; y < lines; y++) {
    for (let x = 0; x < columns; x++, at += 4) {
      const rgb = paint(x, y);
      if (rgb) [pixels[at], pixels[at + 1], pixels[at + 2], pixels[at + 3]] = [rgb[0], rgb[1], rgb[2], 255];
    }
  }
  const canvas = Object.assign(document.createElement("canvas"), {width: columns, height: lines});
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

function mapIn({right, up}, own, marksHidden) {
  const place = [...selected], fails = thresholdFor(own), values = valuesOf(own);
  return raster(size[right], size[up], (x, y) => {
    place[right] = x, place[up] = y;
    const row = rowOf(place);
    if (row < 0) return null;
    if (fails(row) || Number.isNaN(values[row])) return marksHidden ? HIDDEN : null;
    return colour((values[row] - own.low) / (own.high - own.low));
  });
}

function anatomyIn({right, up}) {
  const {shape, ends, across} = backdrop, normal = 3 - right - up;
  const at = AXES.map((k) => Math.floor(shape[k] * (point[k] - ends[k][0]) / (ends[k][1] - ends[k][0])));
  return raster(shape[right], shape[up], (x, y) => {
    if (at[normal] < 0 || at[normal] >= shape[normal]) return null;
    at[right] = x, at[up] = y;
    const line = Math.floor(at[2] / across) * shape[1] + at[1];
    const grey = anatomy[4 * ((line * across + at[2] % across) * shape[0] + at[0])];
    return [grey, grey, grey];
  });
}

// The canvas's context in CSS pixels, sharp on any screen.
function cleared(canvas) {
  const {clientWidth: w, clientHeight: h} = canvas, ratio = devicePixelRatio;
  Object.assign(canvas, {width: Math.round(w * ratio), height: Math.round(h * ratio)});
  const context = canvas.getContext("2d");
  context.scale(ratio, ratio);
  return Object.assign(context, {font: "12px system-ui, sans-serif", textAlign: "center", textBaseline: "middle"});
}

const isMirrored = (axis) => axis === 0 && byId("mirrored").checked;
const fitting = (canvas, {right, up}, ends, rim) => Math.max(1e-6, Math.min((canvas.clientWidth - 2 * rim[0]) / lengthMm(ends, right), (canvas.clientHeight - 2 * rim[1]) / lengthMm(ends, up)));

// From voxels to pixels, as offset and slope along each side, with `ends` in the canvas's middle.
function frameOf(canvas, {right, up}, ends, perMm) {
  const along = (k, middle, sign) => [middle - sign * perMm * mm[k] * (ends[k][0] + ends[k][1]) / 2, sign * perMm * mm[k]];
  return [along(right, canvas.clientWidth / 2, isMirrored(right) ? -1 : 1), along(up, canvas.clientHeight / 2, -1)];
}

function paste(context, image, [[x0, dx], [y0, dy]], [left, right], [bottom, top], style) {
  context.save();
  context.transform(dx, 0, 0, dy, x0, y0);
  Object.assign(context, style).drawImage(image, left, bottom, right - left, top - bottom);
  context.restore();
}

const RIM = [26, 18];

function drawPlane(plane, perMm) {
  const {canvas, right, up} = plane, context = cleared(canvas), normal = 3 - right - up;
  const frame = plane.frame = frameOf(canvas, plane, whole, perMm);
  const [toX, toY] = frame.map(([offset, slope]) => (value) => offset + slope * value);
  if (anatomy) paste(context, anatomyIn(plane), frame, backdrop.ends[right], backdrop.ends[up], {imageSmoothingQuality: "high"});
  const style = {imageSmoothingEnabled: false, globalAlpha: byId("opacity").value / 100};
  paste(context, mapIn(plane, layer, !backdrop), frame, [0, size[right]], [0, size[up]], style);
  const sorted = (values) => values.sort((a, b) => a - b);
  const [west, east] = sorted(whole[right].map(toX)), [north, south] = sorted(whole[up].map(toY));
  if (byId("crosshairs").checked) {
    const [x0, x1] = sorted([0, 1].map((d) => toX(selected[right] + d))), [y0, y1] = sorted([0, 1].map((d) => toY(selected[up] + d)));
    const x = toX(point[right]), y = toY(point[up]);
    context.strokeStyle = "#ff8c2b";
    context.stroke(new Path2D(`M${west} ${y}H${x0}M${x1} ${y}H${east}M${x} ${north}V${y0}M${x} ${y1}V${south}`));
    Object.assign(context, {strokeStyle: "#fff", lineWidth: 1.5}).strokeRect(x0, y0, x1 - x0, y1 - y0);
  }
  const [first, second] = isMirrored(right) ? [...sides.letters[right]].reverse() : sides.letters[right];
  const [bottom, top] = sides.letters[up], x = (west + east) / 2, y = (north + south) / 2;
  const places = [[first, west - RIM[0] / 2, y], [second, east + RIM[0] / 2, y], [top, x, north - RIM[1] / 2], [bottom, x, south + RIM[1] / 2]];
  Object.assign(context, {font: "600 13px system-ui, sans-serif", fillStyle: "#fff"});
  for (const [letter, across, down] of places) context.fillText(letter, across, down + 1, RIM[0]);
  canvas.setAttribute("aria-label", `${plane.name} plane: ${first} on the left, ${top} at the top. Arrow keys choose a voxel.`);
  plane.slider.value = selected[normal];
  plane.level.textContent = `${"xyz"[sides.order[normal]]} = ${turned(selected[normal], normal)}`;
  plane.slider.setAttribute("aria-valuetext", plane.level.textContent);
}

function drawSmall(own) {
  const context = cleared(own.canvas), {clientWidth: w, clientHeight: h} = own.canvas;
  const frame = frameOf(own.canvas, main, masked, fitting(own.canvas, main, masked, [0, 0]));
  context.fillRect(0, 0, w, h);
  paste(context, mapIn(main, own, true), frame, [0, size[main.right]], [0, size[main.up]], {imageSmoothingEnabled: false});
  const [x, y] = [main.right, main.up].map((k, i) => frame[i][0] + frame[i][1] * (selected[k] + 0.5));
  if (byId("crosshairs").checked) Object.assign(context, {strokeStyle: "#fff"}).strokeRect(x - 2, y - 2, 4, 4);
  Object.assign(context, {fillStyle: "#fff", font: "10px system-ui, sans-serif", textAlign: "left"});
  context.fillText(sides.letters[main.right][+isMirrored(main.right)], 2, 8);
  own.number.textContent = valueText(own, rowOf(selected), brief);
  own.ends.forEach((end, i) => end.textContent = brief([own.low, own.high][i]));
  own.button.setAttribute("aria-pressed", own === layer);
}

// ---- The voxel

const spectra = Array.from(shown, (voxel, index) => ({index, place: placeOf(voxel), row: rows[voxel]})).filter(({row}) => isFitted(row));

// A neighbour's spectrum stands in only if that has the same status.
function nearestSpectrum(row) {
  let best = null, least = Infinity;
  for (const own of spectra) {
    const distance = own.place.reduce((sum, p, k) => sum + ((p - selected[k]) * mm[k]) ** 2, 0);
    if (states[own.row] === states[row] && distance < least) [best, least] = [own, distance];
  }
  return [best, Math.sqrt(least)];
}

function drawSpectrum(context, index, w, h) {
  const [low, high] = data.ppm, {points} = data, bottom = h - 22, toX = (ppm) => 4 + (w - 8) * (high - ppm) / (high - low);
  const step = [0.2, 0.5, 1, 2, 5].find((own) => own * w / (high - low) > 45) ?? 10;
  Object.assign(context, {strokeStyle: "#eceff2", fillStyle: GREY});
  for (let k = Math.ceil(low / step); k * step <= high; k++) {
    const x = toX(k * step);
    context.stroke(new Path2D(`M${x} 18V${bottom + 4}`));
    if (x > 10 && x < w - 42) context.fillText((k * step).toFixed(1), x, h - 9);
  }
  context.fillText("ppm", w - 14, h - 9);
  const fittedFrom = lipidRemoved[index] ? data.lipidEdgePpm : low;
  if (toX(fittedFrom) < w - 90) context.fillText("lipid removed", (toX(fittedFrom) + w) / 2, 32);
  const [spectrum, fit] = [0, 1].map((k) => Array.from(
    curves.subarray((2 * index + k) * points, (2 * index + k + 1) * points), (level, i) => [low + (high - low) * (i + 0.5) / points, level]));
  const fitted = fit.filter(([ppm]) => ppm >= fittedFrom), levels = [...spectrum, ...fitted].map(([, level]) => level);
  const least = Math.min(...levels), span = Math.max(...levels) - least || 1;
  [["spectrum", INK, spectrum], ["fit", ORANGE, fitted]].forEach(([name, ink, curve], k) => {
    Object.assign(context, {strokeStyle: ink, fillStyle: ink, lineWidth: 1 + 0.4 * k, lineJoin: "round"}).beginPath();
    for (const [ppm, level] of curve) context.lineTo(toX(ppm), bottom - (bottom - 20) * (level - least) / span);
    context.stroke();
    context.fillText(name, w - 62 + 48 * k, 8);
  });
}

function positionText(indices) {
  const position = data.affine?.map((line) => Math.round(indices.reduce((sum, index, k) => sum + index * line[k], line[3])));
  return position ? ` (${position.map((value, k) => `${(value < 0 ? "LPI" : "RAS")[k]} ${Math.abs(value)}`).join(", ")} mm)` : "";
}

function drawVoxel() {
  const row = rowOf(selected), canvas = byId("spectrum"), context = cleared(canvas), indices = indicesOf(selected);
  const status = row < 0 ? OUTSIDE_MASK : states[row], {clientWidth: w, clientHeight: h} = canvas;
  let text = `Voxel ${indices.join(", ")}${positionText(indices)}: ${status === FINE ? "reliable" : data.statusNames[status]}`;
  const [found, apartMm] = isFitted(row) ? nearestSpectrum(row) : [];
  if (isFitted(row)) {
    const reason = thresholdFor(layer)(row), sd = percentSd.get(layer.signals[0])?.[row];
    text += `${reason ? `, hidden by its ${reason}` : ""}. ${layer.title} ${valueText(layer, row)} ${layer.unit}`.trimEnd();
    if (sd !== undefined) text += `; ${layer.signals[0]} SD\u00a0${sd === 255 ? ">\u00a0250" : `\u2264\u00a0${sd}`}%`;
  }
  byId("readout").textContent = `${text}.`;
  if (!found) return Object.assign(context, {fillStyle: GREY}).fillText("No spectrum", w / 2, h / 2);
  drawSpectrum(context, found.index, w, h);
  if (!apartMm) return;
  const note = `The spectrum is that of voxel ${indicesOf(found.place).join(", ")}, ${short(apartMm)} mm away.`;
  add(byId("readout"), "b", {textContent: ` ${note}`});
}

// ---- Putting it together

function draw() {
  const scales = planes.map((plane) => fitting(plane.canvas, plane, whole, RIM));
  // Planes side by side share one scale.
  planes.forEach((plane) => drawPlane(plane, Math.min(...scales.filter((_, i) => planes[i].canvas.clientHeight === plane.canvas.clientHeight))));
  layers.filter((own) => own.inSight).forEach(drawSmall);
  byId("ticks").replaceChildren();
  for (const share of [0, 0.5, 1]) add(byId("ticks"), "span", {textContent: brief(layer.low + share * (layer.high - layer.low))});
  drawVoxel();
}

function choose(own) {
  layer = own;
  byId("layer").value = layers.indexOf(own);
  byId("quantity").textContent = titleOf(own);
  for (const end of ["low", "high"]) byId(end).value = Number(own[end].toPrecision(3));
  count();
  draw();
}

// Moves along the axes that `changes` names.
function move(changes) {
  for (const [k, value] of changes) point[k] = clamp(value, reach[k][0] + 0.01, reach[k][1] + 0.99);
  selected = point.map(Math.floor);
  if (!backdrop) point = selected.map((p) => p + 0.5);
  draw();
}

function setUpPlane(plane) {
  const {right, up} = plane, normal = 3 - right - up;
  const figure = add(byId("planes"), "figure", {className: plane === main ? "main" : ""}), caption = add(figure, "figcaption");
  figure.style.flexGrow = 3 + 10 * lengthMm(whole, right) / Math.max(...AXES.map((k) => lengthMm(whole, k)));
  figure.dataset.plane = plane.key;
  add(caption, "span", {textContent: plane.name});
  plane.slider = add(caption, "input", {type: "range", min: reach[normal][0], max: reach[normal][1], hidden: size[normal] === 1});
  plane.slider.setAttribute("aria-label", `${plane.name} slice`);
  plane.slider.oninput = () => move([[normal, Number(plane.slider.value) + 0.5]]);
  plane.level = add(caption, "span");
  const canvas = plane.canvas = add(figure, "canvas", {tabIndex: 0});
  canvas.setAttribute("role", "application");
  const follow = (event) => {
    const box = canvas.getBoundingClientRect(), pixels = [event.clientX - box.left, event.clientY - box.top];
    move([right, up].map((k, i) => [k, (pixels[i] - plane.frame[i][0]) / plane.frame[i][1]]));
  };
  canvas.onpointerdown = (event) => {
    if (event.button) return;
    canvas.setPointerCapture(event.pointerId);
    follow(event);
  };
  canvas.onpointermove = (event) => canvas.hasPointerCapture(event.pointerId) && follow(event);
  canvas.onkeydown = (event) => {
    const east = isMirrored(right) ? -1 : 1;
    const steps = {ArrowRight: [right, east], ArrowLeft: [right, -east], ArrowUp: [up, 1], ArrowDown: [up, -1], PageUp: [normal, 1], PageDown: [normal, -1]};
    if (!steps[event.key] || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    const [k, step] = steps[event.key];
    move([[k, clamp(selected[k] + step, ...reach[k]) + 0.5]]);
  };
}

function setUpLayer(own, index) {
  add(byId("layer"), "option", {value: index, textContent: titleOf(own)});
  if (!own.inSight) return;
  const button = own.button = add(byId("maps"), "button", {title: titleOf(own), onclick: () => choose(own)});
  add(button, "span", {textContent: own.title});
  own.number = add(add(button, "b"), "output");
  own.number.after(` ${own.unit}`);
  own.number.setAttribute("aria-live", "off");
  own.canvas = add(button, "canvas");
  add(button, "i");
  const scale = add(button, "small");
  own.ends = [add(scale, "span"), add(scale, "span")];
}

async function readAnatomy() {
  const image = new Image();
  await new Promise((onload, onerror) => Object.assign(image, {onload, onerror, src: backdrop.image}));
  const context = Object.assign(document.createElement("canvas"), {width: image.width, height: image.height}).getContext("2d");
  context.drawImage(image, 0, 0);
  return context.getImageData(0, 0, image.width, image.height).data;
}

// With no anatomy around it, a slice seen from its edge shows nothing new.
const main = data.planes.find((plane) => plane.key === data.start.plane);
const planes = data.planes.filter((plane) => backdrop || plane === main || (size[plane.right] > 1 && size[plane.up] > 1));
planes.forEach(setUpPlane);
layers.forEach(setUpLayer);
byId("viewer").style.setProperty("--ramp", `linear-gradient(90deg, ${COLOURS.map((rgb) => `rgb(${rgb})`)})`);
byId("layer").onchange = () => choose(layers[byId("layer").value]);
for (const id of ["opacity", "crosshairs", "mirrored"]) byId(id).oninput = draw;
for (const id of ["least-status", "least-snr", "most-width", "most-sd"]) byId(id).oninput = () => (count(), draw());
for (const end of ["low", "high"]) {
  byId(end).oninput = () => {
    const [low, high] = ["low", "high"].map((id) => byId(id).valueAsNumber);
    if (low < high) Object.assign(layer, {low, high}), draw();
  };
}
choose(layer);
new ResizeObserver(draw).observe(byId("planes"));
if (backdrop) anatomy = await readAnatomy();
draw();
byId("viewer").setAttribute("aria-busy", false);
