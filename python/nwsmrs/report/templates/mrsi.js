"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const [nx, ny, nz] = data.grid;
const MISSING = 65535, OUTSIDE = 5, SIZE = 360;
const COLOURS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];

function decode(text, Type) {
  const raw = atob(text), bytes = new Uint8Array(raw.length);
  for (let i = 0; i < raw.length; i++) bytes[i] = raw.charCodeAt(i);
  return new Type(bytes.buffer);
}
const states = decode(data.status, Uint8Array), shown = decode(data.shown, Int32Array);
const curves = decode(data.curves, Uint8Array);
const place = (voxel) => [voxel % nx, Math.floor(voxel / nx) % ny, Math.floor(voxel / (nx * ny))];
const valueOf = (layer, voxel) => layer.codes[voxel] === MISSING ? NaN : layer.first + layer.step * layer.codes[voxel];
const short = (value) => Number.isNaN(value) ? "\u2013" : String(Number(value.toPrecision(3)));
let selected = [nx >> 1, ny >> 1, nz >> 1];

function colour(share) {
  const u = Math.min(Math.max(share, 0), 0.9999) * 4, k = Math.floor(u);
  return COLOURS[k].map((c, i) => c + (u - k) * (COLOURS[k + 1][i] - c));
}

function drawMap(layer) {
  const image = new ImageData(nx, ny), {canvas} = layer, context = canvas.getContext("2d");
  for (let y = 0; y < ny; y++) {
    for (let x = 0; x < nx; x++) {
      const voxel = x + nx * (y + ny * selected[2]), value = valueOf(layer, voxel);
      const failed = states[voxel] !== 0 && states[voxel] !== OUTSIDE;
      if (Number.isNaN(value) && !failed) continue;
      const rgb = failed ? [198, 40, 40] : colour((value - layer.low) / (layer.high - layer.low));
      image.data.set([...rgb, 255], 4 * (x + nx * (ny - 1 - y)));
    }
  }
  const small = Object.assign(document.createElement("canvas"), {width: nx, height: ny});
  small.getContext("2d").putImageData(image, 0, 0);
  context.clearRect(0, 0, canvas.width, canvas.height);
  context.imageSmoothingEnabled = false;
  context.drawImage(small, 0, 0, canvas.width, canvas.height);
  const w = canvas.width / nx, h = canvas.height / ny;
  Object.assign(context, {strokeStyle: "#fff", lineWidth: 3});
  context.strokeRect(selected[0] * w, (ny - 1 - selected[1]) * h, w, h);
}

function nearestShown() {
  let best = -1, least = Infinity;
  shown.forEach((voxel, i) => {
    const distance = place(voxel).reduce((sum, p, k) => sum + ((p - selected[k]) * data.voxelMm[k]) ** 2, 0);
    if (states[voxel] === 0 && distance < least) [best, least] = [i, distance];
  });
  return [best, least === 0];
}

function drawVoxel() {
  const voxel = selected[0] + nx * (selected[1] + ny * selected[2]), canvas = byId("spectrum");
  const context = canvas.getContext("2d"), [low, high] = data.ppm, {points} = data;
  context.clearRect(0, 0, canvas.width, canvas.height);
  let text = `Voxel ${selected.join(", ")}: `;
  if (states[voxel] !== 0) {
    byId("readout").textContent = text + data.statusNames[states[voxel]];
    return;
  }
  text += data.layers.map((layer) => `${layer.title} ${short(valueOf(layer, voxel))}`).join("; ");
  const [index, exact] = nearestShown();
  byId("readout").textContent = exact ? text : `${text}. Spectrum of voxel ${place(shown[index]).join(", ")}.`;
  ["#1d2733", "#d9570d"].forEach((ink, k) => {
    Object.assign(context, {strokeStyle: ink, lineWidth: 2 + k});
    context.beginPath();
    for (let i = 0; i < points; i++) {
      context.lineTo(canvas.width * (1 - (i + 0.5) / points), 390 - 1.5 * curves[(2 * index + k) * points + i]);
    }
    context.stroke();
  });
  Object.assign(context, {font: "26px sans-serif", textAlign: "center", fillStyle: "#66717e"});
  for (let ppm = Math.floor(2 * low + 1.2) / 2; ppm < high - 0.1; ppm += 0.5) {
    context.fillText(`${ppm.toFixed(1)} ppm`, canvas.width * (high - ppm) / (high - low), 430);
  }
}

function draw() {
  data.layers.forEach(drawMap);
  drawVoxel();
}

for (const layer of data.layers) {
  const element = (tag, values) => Object.assign(document.createElement(tag), values);
  const aspect = Math.min(Math.max((ny * data.voxelMm[1]) / (nx * data.voxelMm[0]) || 1, 0.2), 3);
  layer.codes = decode(layer.codes, Uint16Array);
  layer.canvas = element("canvas", {width: SIZE, height: Math.round(SIZE * aspect)});
  layer.canvas.addEventListener("click", (event) => {
    const box = layer.canvas.getBoundingClientRect();
    const cell = (share, n) => Math.min(Math.max(Math.floor(share * n), 0), n - 1);
    selected[0] = cell((event.clientX - box.left) / box.width, nx);
    selected[1] = cell((box.bottom - event.clientY) / box.height, ny);
    draw();
  });
  const scale = element("div", {className: "scale"}), figure = element("figure");
  scale.append(...[layer.low, layer.high].map((value) => element("span", {textContent: short(value)})));
  figure.append(element("figcaption", {textContent: layer.title}), layer.canvas, scale);
  byId("maps").append(figure);
}
byId("slice").value = selected[2];
byId("slice").addEventListener("input", (event) => {
  selected[2] = Number(event.target.value);
  draw();
});
draw();
