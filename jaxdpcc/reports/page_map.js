// The picked solution on its terrain: the map, the sensors and the links.
const isSitePlan = map?.columns.includes("type");
// On a site plan, whole ranges and many labels would hide the blind spots.
const hiddenLayers = new Set(isSitePlan ? ["sectors", map.solutions[picked].labels.length > 60 && "labels"] : []);
const pairs = (flat) => Array.from({ length: flat.length / 2 }, (_, k) => [flat[2 * k], flat[2 * k + 1]]);
const inMetres = ({ column, row }) => ({ x: (column - map.corner[1]) * map.cell[0], y: (row - map.corner[0]) * map.cell[1] });
const sizeOf = ([rows, columns]) => ({ width: columns * map.cell[0], height: rows * map.cell[1], preserveAspectRatio: "none" });
const wholeMap = () => sizeOf(map.shape);
const distance = (metres) => (metres >= 1000 ? `${label(Math.round(metres / 10) / 100)} km` : `${label(Number(metres.toPrecision(3)))} m`);

function sectorPath(sensor, longest = Infinity) {
  const { x, y } = inMetres(sensor), r = Math.min(sensor.range_m, longest), half = Math.min(sensor.half_angle_deg, 179.99);
  const [start, end] = [-half, half].map((side) => {
    const angle = ((sensor.azimuth_deg + side) * Math.PI) / 180;
    return `${x + r * Math.sin(angle)} ${y - r * Math.cos(angle)}`;
  });
  return `M ${half < 179.99 ? `${x} ${y} L` : ""} ${start} A ${r} ${r} 0 ${half > 90 ? 1 : 0} 1 ${end} Z`;
}

function addFootprint(parent, { corner, shape, image }) {
  const place = inMetres({ column: corner[1], row: corner[0] });
  add(parent, "image", { class: "footprint", href: image, ...place, ...sizeOf(shape) });
}

// Returns each sensor's mark. A unit is a hundredth of the map, or more where that is too small to read.
function drawMap(solution, sensors) {
  const whole = wholeMap(), { width, height } = whole, frame = emptied("map");
  frame.setAttribute("viewBox", `0 0 ${width} ${height}`);
  const unit = Math.max(width / 100, height / 100, (5 * width) / frame.clientWidth);
  const svg = add(frame, "svg", { width, height, style: `font-size: ${2 * unit}px` });
  const layer = (name, more) => add(svg, "g", { class: name, display: hiddenLayers.has(name) ? "none" : "inline", ...more });
  add(svg, "image", { id: "backdrop", href: map.backdrop, ...whole });
  if (map.noGo) add(layer("no-sensors"), "image", { class: "no-go", href: map.noGo, ...whole });
  const coverage = layer("coverage");
  if (map.points) {
    const missed = new Set(solution.blind);
    map.points.forEach(([row, column], k) => {
      const { x: cx, y: cy } = inMetres({ column: column + 0.5, row: row + 0.5 });
      add(coverage, "circle", { class: missed.has(k) ? "missed" : "served", cx, cy, r: (missed.has(k) ? 0.7 : 0.5) * unit });
    });
  } else {
    add(coverage, "image", { class: "wanted", href: map.targets, ...whole });
    add(coverage, "image", { class: "blind", href: solution.blind, ...whole });
  }
  add(svg, "g", { id: "lit-view" });
  const aimed = isSitePlan ? sensors.filter((sensor) => sensor.half_angle_deg < 180) : [];
  for (const sensor of aimed) add(svg, "path", { class: "aim", d: sectorPath(sensor, 3.5 * unit) });
  const sectors = layer("sectors", { "stroke-width": sensors.length > 60 ? 0.4 : 1 });
  for (const sensor of sensors) add(sectors, "path", { d: sectorPath(sensor) });
  const nodes = [...sensors, ...(map.gateway ? [{ column: map.gateway[0], row: map.gateway[1] }] : [])].map(inMetres);
  const links = layer("links", { opacity: solution.measures ? 1 : Math.max(Math.min(100 / solution.links.length, 0.6), 0.1) });
  const lines = pairs(solution.links).map(([a, b]) => add(links, "line", { x1: nodes[a].x, y1: nodes[a].y, x2: nodes[b].x, y2: nodes[b].y }));
  for (const k of solution.unsure) lines[k].classList.add("unsure");
  const r = unit * (sensors.length > 200 ? 0.45 : 0.75);
  const marks = sensors.map((sensor, k) => add(svg, "circle", { class: sensor.existing ? "existing" : "sensor", cx: nodes[k].x, cy: nodes[k].y, r }));
  marks.forEach((mark, k) => add(mark, "title", {}, `${k}: ${sensors[k].name}`));
  const labels = solution.labels.map(([k, text]) => ({ ...nodes[k], text, number: sensors[k].sensors_in_cell }));
  if (map.gateway) {
    const { x, y } = nodes.at(-1), s = 1.4 * unit;
    add(svg, "path", { class: "gateway", d: `M ${x - s} ${y} l ${s} ${-s} l ${s} ${s} l ${-s} ${s} Z` });
    labels.push({ x, y, text: "gateway" });
  }
  drawLabels(layer("labels"), labels, nodes, (labels.length > 40 || isSitePlan ? 1.4 : 2) * unit, whole);
  const length = roundStep(width / 10), y = height - 2 * unit, [bearing, name] = map.north;
  add(svg, "line", { class: "scale", x1: 2 * unit, x2: 2 * unit + length, y1: y, y2: y });
  add(svg, "text", { x: 2 * unit, y: y - unit }, distance(length));
  const north = add(svg, "g", { id: "north", transform: `translate(${width - 6 * unit} ${7 * unit}) rotate(${bearing})` });
  add(north, "path", { d: "M 0 -3 l 1.5 6 l -1.5 -1.5 l -1.5 1.5 Z", transform: `scale(${unit})` });
  add(north, "text", { y: -3.8 * unit, "text-anchor": "middle" }, name);
  return marks;
}

// Each label takes the place beside its mark that lies on the map and covers the least.
function drawLabels(parent, labels, nodes, size, { width, height }) {
  parent.style.fontSize = `${size}px`;
  const taken = nodes.map(({ x, y }) => ({ x: x - size / 3, y: y - size / 3, w: size / 1.5, h: size / 1.5 }));
  taken.push({ x: width - 4.5 * size, y: 0, w: 4.5 * size, h: 5.5 * size }); // the north arrow
  const common = (a, b) => Math.max(Math.min(a.x + a.w, b.x + b.w) - Math.max(a.x, b.x), 0) * Math.max(Math.min(a.y + a.h, b.y + b.h) - Math.max(a.y, b.y), 0);
  for (const { x, y, text, number } of labels) {
    const element = add(parent, "text", {}, text.length > 40 ? `${text.slice(0, 39)}…` : text);
    if (number > 1) add(element, "tspan", { class: "shared", dx: size / 4 }, `×${number}`);
    const w = labels.length > 40 ? 0.7 * size * element.textContent.length : element.getComputedTextLength() + size / 2;
    const boxes = [-1.2, 0.2, -0.5].flatMap((down) => [0.6 * size, -0.6 * size - w].map((across) => (
      { x: Math.max(Math.min(x + across, width - w), 0), y: Math.max(Math.min(y + down * size, height - 1.2 * size), 0), w, h: size })));
    const costs = boxes.map((box) => taken.reduce((sum, other) => sum + common(box, other), 0));
    const box = boxes[costs.indexOf(Math.min(...costs))];
    taken.push(box);
    element.setAttribute("x", box.x);
    element.setAttribute("y", box.y + 0.9 * size);
  }
}

function drawLegend(solution, sensors) {
  const entries = [
    ["not covered", "#b0158c", true],
    ["covered", map.points ? "#00b386" : "#b4dcc6", true],
    ["sensor", "#fff", true],
    ["existing", "#666", sensors.some((sensor) => sensor.existing)],
    ["gateway", "gold", map.gateway],
    ["not to be covered", "#ece7de", map.has.others],
    ["clutter", "#a3a690", map.has.clutter],
    ["water", "#c6dcec", map.has.water],
    ["no data", "#fff", map.has.holes],
    ["no sensors", "#b9b7b3", map.noGo],
    ["sector", "#d55e00", !hiddenLayers.has("sectors") || sensors.some((sensor) => sensor.half_angle_deg < 180)],
    ["radio link", "#1f3f8f", solution.links.length],
    ["link over no data", "repeating-linear-gradient(90deg, #1f3f8f 0 3px, #fff 3px 6px)", solution.unsure.length],
  ];
  const legend = emptied("legend");
  for (const [name, colour] of entries.filter(([, , shown]) => shown)) {
    const entry = add(legend, "span");
    add(entry, "span", { class: "swatch", style: `background: ${colour}` });
    entry.append(name);
  }
  if (sensors.some((sensor) => sensor.sensors_in_cell > 1)) add(legend, "span", {}, "×2: two sensors share a cell");
  byId("crs").textContent = `Coordinates: ${map.crs}. Azimuths are from the grid's north, unless they are called true.`;
}

// Returns the rows' elements.
function drawTable(id, header, rows) {
  byId(`${id}-section`).hidden = !rows.length;
  const table = emptied(id), head = add(add(table, "thead"), "tr"), body = add(table, "tbody");
  for (const name of header) add(head, "th", {}, name.replace(/_m$/, " (m)").replace(/_db$/, " (dB)").replace(/_km2$/, " (km²)").replace(/^is_/, "").replace(/_deg$/, " (°)").replaceAll("_", " "));
  return rows.map((row) => {
    const element = add(body, "tr");
    for (const cell of row) add(element, "td", {}, cell === true ? "yes" : cell === false ? "" : cell);
    return element;
  });
}

// A small map of one sensor's range, with the cells that it sees.
function drawView(parent, sensor, footprint, caption) {
  const figure = add(parent, "figure"), { x, y } = inMetres(sensor), { width, height } = wholeMap();
  const r = Math.min(1.08 * sensor.range_m, Math.max(width, height) / 2);
  const [left, top] = [[x, width], [y, height]].map(([at, size]) => Math.max(Math.min(at - r, size - 2 * r), Math.min(size / 2 - r, 0)));
  const svg = addSvg(figure, { viewBox: `${left} ${top} ${2 * r} ${2 * r}`, role: "img" });
  add(svg, "use", { href: "#backdrop" });
  addFootprint(svg, footprint);
  add(svg, "path", { class: "sectors", d: sectorPath(sensor) });
  add(svg, "circle", { class: "sensor", cx: x, cy: y, r: r / 22 });
  for (const line of caption) add(figure, "figcaption", {}, line);
}

// The ground below a link, with the line between its masts and its first Fresnel zone.
function drawProfile(parent, { along, ground, eyes, zone, clear }, length, caption) {
  const figure = add(parent, "figure"), svg = addSvg(figure, { viewBox: "0 0 320 150", role: "img" });
  const known = ground.filter((height) => height !== null), radius = (t) => zone * Math.sqrt(t * (1 - t));
  const line = (t) => eyes[0] + t * (eyes[1] - eyes[0]), x = (t) => 46 + 266 * t;
  const y = scale([...known, ...eyes, line(0.5) + zone / 2, line(0.5) - zone / 2], 128, 4);
  for (const tick of y.ticks.filter((_, k) => y.ticks.length < 5 || k % 2 === 0)) {
    add(svg, "line", { class: "grid", x1: x(0), x2: x(1), y1: y(tick), y2: y(tick) });
    add(svg, "text", { x: 41, y: y(tick) + 4, "text-anchor": "end" }, label(tick));
  }
  let stretch = [];
  [...ground, null].forEach((height, k) => {
    if (height !== null) return stretch.push([x(along[k]), y(height)]);
    if (stretch.length) add(svg, "polygon", { class: "ground", points: [[stretch[0][0], 128], ...stretch, [stretch.at(-1)[0], 128]].join(" ") });
    stretch = [];
  });
  const steps = Array.from({ length: 41 }, (_, k) => (1 - Math.cos((k * Math.PI) / 40)) / 2);
  for (const [name, share] of zone ? [["fresnel", 1], ["fresnel clear", clear]] : []) {
    const side = (sign) => steps.map((t) => [x(t), y(line(t) + sign * share * radius(t))]);
    add(svg, "polygon", { class: name, points: [...side(1), ...side(-1).reverse()].join(" ") });
  }
  const points = [[0, ground[0]], [0, eyes[0]], [1, eyes[1]], [1, ground.at(-1)]].map(([t, height]) => [x(t), y(height)]);
  add(svg, "polyline", { class: "beam", points: points.join(" ") });
  add(svg, "text", { x: x(0), y: 144 }, "0");
  add(svg, "text", { x: x(1), y: 144, "text-anchor": "end" }, distance(length));
  for (const text of caption) add(figure, "figcaption", {}, text);
}

function showSensors(solution, sensors, marks, title) {
  const shares = Object.values(solution.shares);
  const unshown = ["column", "row", "type", isSitePlan && "sensors_in_cell", !sensors.some((s) => s.existing) && "existing"];
  const shown = [...(isSitePlan ? ["type"] : []), ...map.columns.filter((name) => !unshown.includes(name))];
  const { sees, sees_alone: alone } = solution.shares, footprints = solution.sensors.map((row) => map.footprints[row]);
  const cells = sensors.map((sensor, k) => [k, ...shown.map((name) => sensor[name]), ...shares.map((share) => share[k])]);
  drawTable("sensors", ["sensor", ...shown, "sees (%)", ...(alone ? ["only it sees (%)"] : [])], cells).forEach((row, k) => {
    row.onmouseenter = marks[k].onmouseenter = () => {
      marks[k].classList.add("lit");
      if (footprints[k]) addFootprint(emptied("lit-view"), footprints[k]);
    };
    row.onmouseleave = marks[k].onmouseleave = () => {
      marks[k].classList.remove("lit");
      emptied("lit-view");
    };
  });
  const views = emptied("views");
  if (!footprints.every(Boolean)) return add(views, "p", {}, "To keep this file small, only the highlighted solutions have these pictures.");
  sensors.forEach((sensor, k) => drawView(views, sensor, footprints[k], [title(k), `sees ${sees[k]}%`, ...(alone ? [`${alone[k]}% only by it`] : [])]));
}

function showLinks(solution, title) {
  const measures = solution.measures ?? {}, links = pairs(solution.measures ? solution.links : []), profiles = emptied("profiles");
  const shown = Object.keys(measures).filter((name) => name !== "over_no_data" || solution.unsure.length);
  const rows = links.map((ends, k) => [...ends.map(title), ...shown.map((name) => measures[name][k])]);
  drawTable("links", ["from", "to", ...shown], rows.filter((_, k) => measures.length_m[k] > 0));
  if (!solution.profiles) return add(profiles, "p", {}, "To keep this file small, only the highlighted solutions have profiles.");
  links.forEach((ends, k) => {
    const profile = map.profiles[solution.profiles[k]], zone = measures.fresnel_clearance_m;
    const clear = `${measures.clearance_m[k]} m clear${zone ? `, and its zone ${zone[k]} m` : ""}`;
    const margin = measures.margin_db ? `a loss of ${measures.loss_db[k]} dB, with ${measures.margin_db[k]} dB to spare` : clear;
    const caption = [ends.map(title).join(" to "), solution.unsure.includes(k) ? `${margin}; crosses ground without data` : margin];
    if (profile.along.length > 2) drawProfile(profiles, profile, measures.length_m[k], caption);
  });
}

function showTables() {
  for (const id of ["changes", "materials", "zones", "targets", "building", "failures"]) {
    const { header, rows, more } = data.tables[picked][id] ?? { header: [], rows: [] };
    drawTable(id, header, rows);
    if (more) add(byId(id), "caption", {}, `plan-${id}.csv has ${label(more)} more rows.`);
  }
  const command = `jaxdpcc export FOLDER --solution ${front.solution[picked]}`;
  byId("other-tables").textContent = isSitePlan && picked !== data.first ? `For this solution's other tables, run: ${command}` : "";
}

function showLayout() {
  showTables();
  const solution = map.solutions[picked];
  const sensors = solution.sensors.map((k) => Object.fromEntries(map.columns.map((name, at) => [name, map.rows[k][at]])));
  const title = (k) => (k === sensors.length ? "gateway" : sensors[k].name === `${k}` ? `${k}` : `${k}: ${sensors[k].name}`);
  byId("map-title").textContent = `${isSitePlan && picked === data.first ? "The plan, solution" : "Solution"} ${front.solution[picked]}`;
  showSensors(solution, sensors, drawMap(solution, sensors), title);
  drawLegend(solution, sensors);
  showLinks(solution, title);
}

function addLayerSwitches() {
  for (const name of ["coverage", ...(map?.noGo ? ["no-sensors"] : []), "sectors", "links", "labels"]) {
    const item = add(byId("layers"), "label");
    add(item, "input", { type: "checkbox", ...(hiddenLayers.has(name) ? {} : { checked: "" }) }).onchange = (event) => {
      hiddenLayers[event.target.checked ? "delete" : "add"](name);
      showLayout();
    };
    item.append(` ${name.replace("-", " ")}`);
  }
}
