"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const { front, map } = data;
const hiddenLayers = new Set();
let picked = data.first;

// Text is only ever set as text, so nothing in the data can become markup.
function add(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

function emptied(id) {
  byId(id).replaceChildren();
  return byId(id);
}

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => power * factor >= least);
}

function label(value) {
  const size = Math.abs(value);
  if (size >= 1e15 || (size > 0 && size < 1e-4)) return Number(value.toPrecision(6)).toExponential();
  const style = { notation: size >= 1e6 ? "compact" : "standard", maximumSignificantDigits: 7 };
  return value.toLocaleString("en", style);
}

function scale(values, from, to) {
  const low = Math.min(...values), high = Math.max(...values);
  const margin = 0.05 * (high - low || Math.abs(high) || 1);
  const place = (value) => from + ((to - from) * (value - low + margin)) / (high - low + 2 * margin);
  const step = roundStep((high - low + 2 * margin) / 6), first = Math.ceil((low - margin) / step);
  place.ticks = [0, 1, 2, 3, 4, 5, 6].map((k) => (first + k) * step + 0).filter((v) => v <= high + margin);
  return place;
}

// Draws the axes, and returns the points' places.
function chart(svg, height, across, up) {
  svg.setAttribute("viewBox", `0 0 520 ${height}`);
  const bottom = height - 42, x = scale(across.values, 76, 505), y = scale(up.values, bottom, 8);
  for (const tick of x.ticks) {
    add(svg, "line", { class: "grid", x1: x(tick), x2: x(tick), y1: 8, y2: bottom });
    add(svg, "text", { x: x(tick), y: bottom + 16, "text-anchor": "middle" }, label(tick));
  }
  for (const tick of y.ticks) {
    add(svg, "line", { class: "grid", x1: 76, x2: 505, y1: y(tick), y2: y(tick) });
    add(svg, "text", { x: 70, y: y(tick) + 4, "text-anchor": "end" }, label(tick));
  }
  add(svg, "text", { x: 290, y: height - 6, "text-anchor": "middle" }, across.name);
  add(svg, "text", { transform: `translate(12 ${bottom / 2}) rotate(-90)`, "text-anchor": "middle" }, up.name);
  return across.values.map((value, k) => [x(value), y(up.values[k])]);
}

function column(name) {
  if (map && name === "uncovered") return { name: "covered (%)", values: front[name].map((v) => 100 - 100 * v) };
  return { name, values: front[name] };
}

function drawFront() {
  const svg = emptied("front");
  const places = chart(svg, 340, column(byId("across").value), column(byId("up").value));
  for (const [cx, cy] of places) add(svg, "circle", { class: "point", cx, cy, r: 3.5 });
  add(svg, "circle", { class: "picked", cx: places[picked][0], cy: places[picked][1], r: 6.5 });
  svg.onclick = (event) => {
    const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
    const distances = places.map(([x, y]) => Math.hypot(x - at.x, y - at.y));
    pick(distances.indexOf(Math.min(...distances)));
  };
}

function drawConvergence() {
  const name = data.indicator;
  const rows = data.history.filter((row) => Number.isFinite(row[name]));
  byId("convergence-section").hidden = rows.length < 2;
  if (rows.length < 2) return;
  const [across, up] = ["evaluations", name].map((key) => ({ name: key, values: rows.map((row) => row[key]) }));
  const svg = byId("convergence");
  add(svg, "polyline", { class: "curve", points: chart(svg, map ? 200 : 340, across, up).join(" ") });
}

function sectorPath(sensor) {
  const { x, y } = inMetres(sensor), r = sensor.range_m, half = Math.min(sensor.half_angle_deg, 179.99);
  const [start, end] = [-half, half].map((side) => {
    const angle = ((sensor.azimuth_deg + side) * Math.PI) / 180;
    return `${x + r * Math.sin(angle)} ${y - r * Math.cos(angle)}`;
  });
  return `M ${half < 179.99 ? `${x} ${y} L` : ""} ${start} A ${r} ${r} 0 ${half > 90 ? 1 : 0} 1 ${end} Z`;
}

function inMetres({ column, row }) {
  return { x: column * map.cell[0], y: row * map.cell[1] };
}

// Returns each sensor's mark.
function drawMap(solution, sensors) {
  const { x: width, y: height } = inMetres({ column: map.shape[1], row: map.shape[0] });
  const unit = Math.max(width, height) / 100, whole = { width, height, preserveAspectRatio: "none" };
  byId("map").setAttribute("viewBox", `0 0 ${width} ${height}`);
  const svg = add(emptied("map"), "svg", { width, height, style: `font-size: ${2.4 * unit}px` });
  const layer = (name, more) => add(svg, "g", { class: name, display: hiddenLayers.has(name) ? "none" : "inline", ...more });
  add(svg, "image", { href: map.backdrop, ...whole });
  add(layer("coverage"), "image", { href: solution.covered, ...whole });
  const sectors = layer("sectors", { "stroke-width": sensors.length > 60 ? 0.4 : 1 });
  for (const sensor of sensors) add(sectors, "path", { d: sectorPath(sensor) });
  const nodes = [...sensors, ...(map.gateway ? [{ column: map.gateway[0], row: map.gateway[1] }] : [])].map(inMetres);
  const links = layer("links", { opacity: solution.measures ? 1 : Math.max(Math.min(100 / solution.links.length, 0.6), 0.1) });
  for (const [a, b] of pairs(solution.links)) add(links, "line", { x1: nodes[a].x, y1: nodes[a].y, x2: nodes[b].x, y2: nodes[b].y });
  const r = unit * (sensors.length > 200 ? 0.45 : 0.75);
  const marks = sensors.map((sensor, k) => add(svg, "circle", { class: sensor.existing ? "existing" : "sensor", cx: nodes[k].x, cy: nodes[k].y, r }));
  marks.forEach((mark, k) => add(mark, "title", {}, `${k}: ${sensors[k].name}`));
  const stacks = new Map(sensors.map((sensor, k) => [`${nodes[k].x} ${nodes[k].y}`, k]));
  for (const k of stacks.values()) {
    const { x, y } = nodes[k], place = { x: Math.min(x + r, width - 5 * unit), y: Math.max(y - r, 3 * unit) };
    if (sensors[k].sensors_in_cell > 1) add(svg, "text", { class: "shared", ...place }, `×${sensors[k].sensors_in_cell}`);
  }
  if (map.gateway) {
    const { x, y } = nodes.at(-1), s = 1.4 * unit;
    add(svg, "path", { class: "gateway", d: `M ${x - s} ${y} l ${s} ${-s} l ${s} ${s} l ${-s} ${s} Z` });
  }
  const length = roundStep(width / 10), y = height - 2 * unit;
  add(svg, "line", { class: "scale", x1: 2 * unit, x2: 2 * unit + length, y1: y, y2: y });
  add(svg, "text", { x: 2 * unit, y: y - unit }, length >= 1000 ? `${length / 1000} km` : `${label(length)} m`);
  return marks;
}

function pairs(flat) {
  return Array.from({ length: flat.length / 2 }, (_, k) => [flat[2 * k], flat[2 * k + 1]]);
}

function drawLegend(solution, sensors) {
  const entries = { sensor: "#fff", covered: "#7cd0b4", sector: "#d55e00", ...map.masks };
  if (solution.links.length) entries["radio link"] = "#1f3f8f";
  if (sensors.some((sensor) => sensor.existing)) entries.existing = "#666";
  if (map.gateway) entries.gateway = "gold";
  const legend = emptied("legend");
  for (const [name, colour] of Object.entries(entries)) {
    const entry = add(legend, "span");
    add(entry, "span", { class: "swatch", style: `background: ${colour}` });
    entry.append(name);
  }
  if (sensors.some((sensor) => sensor.sensors_in_cell > 1)) add(legend, "span", {}, "×2: two sensors share a cell");
}

// Returns the rows' elements.
function drawTable(id, header, rows) {
  byId(`${id}-section`).hidden = !rows.length;
  const table = emptied(id), head = add(add(table, "thead"), "tr"), body = add(table, "tbody");
  for (const name of header) add(head, "th", {}, name.replace(/_m$/, " (m)").replace(/_deg$/, " (°)").replaceAll("_", " "));
  return rows.map((row) => {
    const element = add(body, "tr");
    for (const cell of row) add(element, "td", {}, cell === true ? "yes" : cell === false ? "" : cell);
    return element;
  });
}

function showLayout() {
  const solution = map.solutions[picked];
  const sensors = solution.sensors.map((k) => Object.fromEntries(map.columns.map((name, at) => [name, map.rows[k][at]])));
  const marks = drawMap(solution, sensors);
  byId("map-title").textContent = `Solution ${front.solution[picked]}`;
  drawLegend(solution, sensors);
  const typed = map.columns.includes("type");
  const named = sensors.some((sensor) => sensor.name !== sensor.type);
  const unshown = ["column", "row", "type", !named && "name", typed && "sensors_in_cell", !sensors.some((s) => s.existing) && "existing"];
  const shown = [...(typed ? ["type"] : []), ...map.columns.filter((name) => !unshown.includes(name))];
  const header = ["sensor", ...shown];
  drawTable("sensors", header, sensors.map((sensor, k) => [k, ...shown.map((name) => sensor[name])])).forEach((row, k) => {
    row.onmouseenter = () => marks[k].classList.add("lit");
    row.onmouseleave = () => marks[k].classList.remove("lit");
  });
  const measures = solution.measures ?? {}, end = (k) => (k < sensors.length ? k : "gateway");
  const links = pairs(solution.measures ? solution.links : []);
  drawTable("links", ["from", "to", ...Object.keys(measures)], links.map((ends, k) => [...ends.map(end), ...Object.values(measures).map((v) => v[k])]));
}

function pick(row) {
  picked = byId("solution").selectedIndex = row;
  const figures = emptied("figures");
  const plain = Object.keys(front).slice(1).map((name) => [name, front[name][row]]);
  for (const [name, value] of data.figures ? Object.entries(data.figures[row]) : plain) {
    const pair = add(figures, "div");
    add(pair, "dt", {}, name);
    add(pair, "dd", {}, value);
  }
  drawFront();
  if (map) showLayout();
}

function start() {
  document.title = `${data.title} - jaxdpcc`;
  for (const id of ["title", "subtitle", "verdict"]) byId(id).textContent = data[id];
  const names = data.objectives.length > 1 ? data.objectives : ["solution", ...data.objectives];
  for (const [id, first] of Object.entries(map ? { across: names.at(-1), up: names[0] } : { across: names[0], up: names[1] })) {
    for (const name of names) add(byId(id), "option", { value: name }, column(name).name);
    Object.assign(byId(id), { value: first, onchange: drawFront });
  }
  byId("axes").hidden = names.length < 3;
  front.solution.forEach((number, k) => {
    add(byId("solution"), "option", {}, data.figures ? `${number}: ${data.figures[k].covered}` : number);
  });
  byId("solution").onchange = (event) => pick(event.target.selectedIndex);
  for (const [name, row] of Object.entries(data.highlights)) add(byId("highlights"), "button", {}, name).onclick = () => pick(row);
  for (const name of ["coverage", "sectors", "links"]) {
    const item = add(byId("layers"), "label");
    add(item, "input", { type: "checkbox", checked: "" }).onchange = (event) => {
      hiddenLayers[event.target.checked ? "delete" : "add"](name);
      showLayout();
    };
    item.append(` ${name}`);
  }
  byId("map-section").hidden = !map;
  document.querySelector("main").classList.toggle("plain", !map);
  drawConvergence();
  pick(picked);
}

start();
