"use strict";
// Text from the run is only ever assigned to textContent, so no name can become markup.

const byId = (id) => document.getElementById(id);
const run = JSON.parse(byId("run").textContent);
const frames = run.frames;
const [map, slider] = [byId("map"), byId("slider")];
const [startTime, endTime] = [frames[0].time, frames.at(-1).time];

const line = (points) => "M" + points.join("L");
const polygons = (outlines) => outlines.map((points) => line(points) + "Z").join("");
const draw = (id, data) => byId(id).setAttribute("d", data);
const short = (number) => String(Math.abs(number) < 1000 ? +number.toPrecision(3) : Math.round(number));
const latest = (times, time) => Math.max(0, times.findLastIndex((other) => other <= time + 1e-6));

function add(parent, tag, attributes = {}, text = "") {
  const namespace = tag === "svg" ? map.namespaceURI : parent.namespaceURI;
  const element = parent.appendChild(document.createElementNS(namespace, tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

function showSummary(summary) {
  document.title = byId("name").textContent = summary.scenario;
  byId("outcome").textContent = byId("outcome").className = summary.outcome;
  byId("cause").textContent = summary.cause;
  const cycle = summary.cycle_ms;
  const figures = {
    vehicle: summary.library,
    disturbance: `${summary.disturbance}, seed ${summary.seed}`,
    driven: `${short(summary.distance)} m in ${short(summary.duration)} s`,
    "tube escapes": summary.tube_escapes,
    "limit violations": summary.limit_violations,
    "first plan": `${short(summary.first_plan_ms)} ms`,
    "cycle: median, worst": cycle ? `${short(cycle.median)} ms, ${short(cycle.max)} ms` : "none",
  };
  if (summary.faults.length) {
    figures.faults = summary.faults.join(" ");
    figures["limit violations, uncertified"] = summary.uncertified_limit_violations;
  }
  for (const [name, value] of Object.entries(figures)) {
    const entry = add(byId("figures"), "div");
    add(entry, "dt", {}, name);
    add(entry, "dd", {}, value);
  }
}

// An obstacle and a chart each return the function that shows them at a frame.

function makeObstacle({ name, moving, outline, first, poses }) {
  const shape = add(byId("obstacles"), "path", { d: polygons([outline]), class: moving ? "moving" : "standing" });
  add(shape, "title", {}, name);
  return (index) => {
    const pose = poses[moving ? index - first : 0];
    shape.style.display = pose ? "" : "none";
    if (pose) shape.setAttribute("transform", `translate(${pose[0]} ${pose[1]}) rotate(${(pose[2] * 180) / Math.PI})`);
  };
}

function makeChart({ name, times, values, limits }) {
  const [width, height, pad] = [300, 96, 12];
  const all = values.concat(limits);
  const [low, high] = [all.reduce((a, b) => Math.min(a, b)), all.reduce((a, b) => Math.max(a, b))];
  const x = (time) => (width * (time - startTime)) / (endTime - startTime || 1);
  const y = (value) => height - pad - (height - 2 * pad) * (high > low ? (value - low) / (high - low) : 0.5);

  const figure = add(byId("charts"), "figure");
  const caption = add(figure, "figcaption");
  add(caption, "span", {}, name);
  const reading = add(caption, "output");
  const svg = add(figure, "svg", { viewBox: `0 0 ${width} ${height}` });
  for (const limit of limits) add(svg, "path", { class: "limit", d: `M0,${y(limit)}H${width}` });
  add(svg, "path", { class: "curve", d: line(values.map((value, k) => [x(times[k]), y(value)])) });
  add(svg, "text", { x: 3, y: pad - 3 }, short(high));
  add(svg, "text", { x: 3, y: height - 2 }, short(low));
  const cursor = add(svg, "path", { class: "cursor" });
  svg.onclick = (event) => showTime(startTime + ((endTime - startTime) * event.offsetX) / svg.clientWidth);
  return (index) => {
    cursor.setAttribute("d", `M${x(frames[index].time)},0V${height}`);
    reading.textContent = short(values[latest(times, frames[index].time)]);
  };
}

// The view is the rectangle of the map that is shown, with y pointing up.

let view;

function look(changes) {
  view = { ...view, ...changes };
  map.setAttribute("viewBox", [view.x - view.width / 2, -view.y - view.height / 2, view.width, view.height]);
}

function fit() {
  const [[left, bottom], [right, top]] = run.scene;
  byId("follow").checked = false;
  look({ x: (left + right) / 2, y: (bottom + top) / 2, width: right - left, height: top - bottom });
}

function zoom(factor, about = view) {
  const [x, y] = [about.x + (view.x - about.x) / factor, about.y + (view.y - about.y) / factor];
  look({ x, y, width: view.width / factor, height: view.height / factor });
}

function pointed(event) {
  return new DOMPoint(event.clientX, event.clientY).matrixTransform(map.firstElementChild.getScreenCTM().inverse());
}

function startDrag(down) {
  const held = pointed(down);
  map.setPointerCapture(down.pointerId);
  map.onpointermove = (move) => {
    const now = pointed(move);
    byId("follow").checked = false;
    look({ x: view.x + held.x - now.x, y: view.y + held.y - now.y });
  };
  map.onlostpointercapture = () => (map.onpointermove = null);
}

// Time.

const followers = [...run.obstacles.map(makeObstacle), ...run.charts.map(makeChart)];
const frameTimes = frames.map((frame) => frame.time);
const endings = { rest: "The chain in hand ends at rest.", horizon: "The chain in hand ends with the scenario." };
let animation = null;

function show(index) {
  const frame = frames[index];
  slider.value = index;
  byId("clock").textContent = `${frame.time.toFixed(2)} s`;
  byId("ending").textContent = endings[frame.ending] ?? "No certificate is in hand.";
  for (const layer of ["whole_sets", "way_to_rest", "slices", "vehicle"]) draw(layer, polygons(frame[layer]));
  draw("path", line(run.path.slice(0, index + 1)));
  for (const follower of followers) follower(index);
  if (byId("follow").checked) look({ x: run.path[index][0], y: run.path[index][1] });
}

function showTime(time) {
  show(latest(frameTimes, time));
}

function pause() {
  cancelAnimationFrame(animation);
  animation = null;
  byId("play").textContent = "Play";
}

function play() {
  const from = +slider.value === frames.length - 1 ? startTime : frames[slider.value].time;
  const began = performance.now();
  const advance = () => {
    const time = from + (performance.now() - began) / 1000;
    showTime(time);
    if (time < endTime) animation = requestAnimationFrame(advance);
    else pause();
  };
  byId("play").textContent = "Pause";
  advance();
}

showSummary(run.summary);
if (run.grid) add(byId("grid"), "image", run.grid);
draw("road", polygons(run.road));
draw("goals", polygons(run.goals));
draw("lanes", run.lanes.map(line).join(""));
if (run.blocked) draw("blocked", `M${run.blocked}h0`);
slider.max = frames.length - 1;
slider.oninput = () => (pause(), show(+slider.value));
byId("play").onclick = () => (animation === null ? play() : pause());
byId("zoom-in").onclick = () => zoom(1.5);
byId("zoom-out").onclick = () => zoom(1 / 1.5);
byId("fit").onclick = fit;
byId("follow").onchange = () => show(+slider.value);
map.onpointerdown = startDrag;
map.onwheel = (event) => (event.preventDefault(), zoom(event.deltaY < 0 ? 1.2 : 1 / 1.2, pointed(event)));
fit();
show(run.summary.outcome === "goal" ? 0 : frames.length - 1);
