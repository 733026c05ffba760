"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const { front, map } = data;
let picked = data.first;

// Text is only ever set as text, so nothing in the data can become markup.
function add(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

function addSvg(parent, attributes) {
  const svg = parent.appendChild(document.createElementNS(byId("map").namespaceURI, "svg"));
  for (const [name, value] of Object.entries(attributes)) svg.setAttribute(name, value);
  return svg;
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

// Draws the axes, and returns the points' places. The margins follow the labels, so none is clipped.
function chart(svg, height, across, up) {
  const width = Math.max(Math.min(svg.clientWidth, 520), 300), bottom = height - 42, y = scale(up.values, bottom, 10);
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  const widest = (ticks) => 7.7 * Math.max(...ticks.map((tick) => label(tick).length), 1);
  const room = widest(scale(across.values, 0, 1).ticks), right = width - room / 2;
  const left = Math.max(widest(y.ticks) + 28, room / 2), x = scale(across.values, left, right);
  const every = x.ticks.length > 1 ? Math.ceil((room + 6) / (x(x.ticks[1]) - x(x.ticks[0]))) : 1;
  x.ticks.forEach((tick, k) => {
    add(svg, "line", { class: "grid", x1: x(tick), x2: x(tick), y1: 10, y2: bottom });
    if (k % every === 0) add(svg, "text", { x: x(tick), y: bottom + 16, "text-anchor": "middle" }, label(tick));
  });
  for (const tick of y.ticks) {
    add(svg, "line", { class: "grid", x1: left, x2: right, y1: y(tick), y2: y(tick) });
    add(svg, "text", { x: left - 6, y: y(tick) + 4, "text-anchor": "end" }, label(tick));
  }
  add(svg, "text", { x: (left + right) / 2, y: height - 6, "text-anchor": "middle" }, across.name);
  add(svg, "text", { transform: `translate(14 ${bottom / 2}) rotate(-90)`, "text-anchor": "middle" }, up.name);
  return across.values.map((value, k) => [x(value), y(up.values[k])]);
}

function column(name) {
  if (map && name === "uncovered") return { name: "covered (%)", values: front[name].map((v) => 100 - 100 * v) };
  return { name: name === "price" && data.currency ? `price (${data.currency})` : name, values: front[name] };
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
  const svg = emptied("convergence");
  add(svg, "polyline", { class: "curve", points: chart(svg, 340, across, up).join(" ") });
}

function showBasis({ inputs, notes, assumptions, warnings }) {
  for (const [id, entries] of Object.entries({ inputs, assumptions })) {
    for (const [name, value] of Object.entries(entries)) add(add(byId(id), "li"), "b", {}, `${name}: `).after(value);
  }
  for (const text of notes) add(byId("inputs"), "li", {}, text);
  for (const text of warnings.length ? warnings : ["None."]) add(byId("warnings"), "li", {}, text);
  byId("warned").textContent = warnings.length ? `See the ${warnings.length > 1 ? `${warnings.length} warnings` : "warning"} below.` : "";
  byId("basis").hidden = false;
}

function pick(row) {
  picked = byId("solution").selectedIndex = row;
  const figures = emptied("figures");
  const plain = Object.keys(front).slice(1).map((name) => [name, front[name][row]]);
  for (const [name, value] of data.figures ? Object.entries({ ...data.figures[row], ...map.solutions[row].extent }) : plain) {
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
    const { covered, price } = data.figures?.[k] ?? {};
    add(byId("solution"), "option", {}, covered ? `${number}: ${covered}${price ? ` for ${price}` : ""}` : number);
  });
  byId("solution").onchange = (event) => pick(event.target.selectedIndex);
  for (const [name, row] of Object.entries(data.highlights)) add(byId("highlights"), "button", {}, name).onclick = () => pick(row);
  addLayerSwitches();
  if (data.basis) showBasis(data.basis);
  byId("map-section").hidden = !map;
  if (isSitePlan) byId("front-title").textContent = "What other prices buy";
  drawConvergence();
  pick(picked);
  let width = innerWidth;
  addEventListener("resize", () => {
    if (width === (width = innerWidth)) return; // a phone's bar comes and goes
    drawConvergence();
    pick(picked);
  });
}
