// The trace viewer. Only the stretch in view is decoded and drawn, so a long recording opens as fast as a short one.
const element = name => document.getElementById(`viewer-${name}`);
const data = JSON.parse(element("data").textContent);
const FETAL = "#c62f45", MATERNAL = "#2a6db0", DOUBT = "#d99a00", EVENT = "#7a3fb0", UNUSABLE = "#566372";
const MARGINS = {l: 70, r: 10}, LEGIBLE_S = 15, SETTLED_MS = 120;
const USUAL_S = 6, SHORTEST_S = 0.3, LONGEST_S = 600, MOST_POINTS = 3000, MOST_MARKS = 400, KEPT_PARTS = 30, RATE_COLUMNS = 1000;
const parts = new Map(), loading = new Map();
let view = [0, Math.min(USUAL_S, data.duration)], place = -1, turn = 0, timer;

// A long recording's minutes lie in files beside the page, each of which calls this.
window.viewerPart = (number, part) => loading.get(number)(part);

function stored(number) {
  const inline = element(`part-${number}`);
  if (inline) return Promise.resolve(JSON.parse(inline.textContent));
  return new Promise(resolve => {
    const script = Object.assign(document.createElement("script"), {src: `traces/part_${number}.js`});
    loading.set(number, resolve);
    script.onerror = () => resolve(null);
    script.onload = () => script.remove();
    document.head.append(script);
  });
}

function decoded(part) {
  if (!part) return null;
  const bytes = atob(part.codes), length = bytes.length / part.peaks.length;
  return part.peaks.map((peak, row) => Float32Array.from({length}, (_, index) => {
    const root = (bytes.charCodeAt(row * length + index) << 24 >> 24) / 127;
    return peak * root * Math.abs(root);
  }));
}

function partOf(number) {
  if (!parts.has(number)) parts.set(number, stored(number).then(decoded));
  return parts.get(number);
}

function sampleOf(minutes, row, sample) {
  const length = data.partLength * data.fs;
  return minutes.get(Math.floor(sample / length))?.[row][sample % length] ?? NaN;
}

// The lowest and the highest sample of each step, so that no complex is lost in a wide view.
function line(minutes, row, from, to) {
  const step = Math.ceil((to - from) / MOST_POINTS), x = [], y = [], at = sample => sampleOf(minutes, row, sample);
  for (let first = from - from % step; first < to; first += step) {
    let low = first, high = first;
    for (let sample = first; sample < Math.min(to, first + step); sample++) {
      if (at(sample) < at(low)) low = sample;
      if (at(sample) > at(high)) high = sample;
    }
    for (const sample of new Set([Math.min(low, high), Math.max(low, high)])) x.push(sample / data.fs), y.push(at(sample));
  }
  return {x, y};
}

function firstFrom(items, time, timeOf = each => each) {
  let low = 0, high = items.length;
  while (low < high) timeOf(items[(low + high) >> 1]) < time ? low = ((low + high) >> 1) + 1 : high = (low + high) >> 1;
  return low;
}

const span = (start, end, fillcolor, opacity) =>
  ({type: "rect", yref: "paper", x0: start, x1: end, y0: 0, y1: 1, fillcolor, opacity, line: {width: 0}});
const shaded = (from, to) => data.places.filter(each => each.end > from && each.start < to).slice(0, MOST_MARKS)
  .map(each => span(each.start, each.end, each.kind === "doubt" ? DOUBT : EVENT, 0.15))
  .concat(labels.unusable.filter(each => each[1] > from && each[0] < to).map(each => span(...each, UNUSABLE, 0.3)));
const within = (items, from, to, timeOf) => items.slice(firstFrom(items, from, timeOf), firstFrom(items, to, timeOf));
const clock = seconds => `${Math.floor(seconds / 60)}:${(seconds % 60).toFixed(1).padStart(4, "0")}`;

// A view more on each side, so that a drag has something to show.
function aroundView() {
  const margin = Math.min(view[1] - view[0], 30);
  return [Math.max(0, view[0] - margin), Math.min(data.duration, view[1] + margin)];
}

// Null if the view has moved on meanwhile.
async function minutesInView() {
  const own = turn, [from, to] = aroundView(), minutes = new Map();
  for (let number = Math.floor(from / data.partLength); number * data.partLength < to; number++)
    minutes.set(number, await partOf(number));
  if (own !== turn) return null;
  for (const number of parts.keys()) if (parts.size > KEPT_PARTS && !minutes.has(number)) parts.delete(number);
  return minutes;
}

async function drawLeads() {
  const own = timer, minutes = await minutesInView(), [from, to] = aroundView(), traces = [];
  if (!minutes) return;
  const beats = within(labels.beats, from, to, beat => beat.time);
  const hers = within(data.maternalBeats, from, to).map(time => ({time}));
  const layout = {
    height: 70 + 85 * data.panels.length, margin: {...MARGINS, t: 24, b: 40}, showlegend: false, dragmode: "pan",
    font: {size: 11}, shapes: shaded(from, to), xaxis: {range: [...view], title: {text: "time, s"}, anchor: "free", position: 0},
  };
  data.panels.forEach((panel, row) => {
    const axis = row ? row + 1 : "", yaxis = `y${axis}`, share = 1 / data.panels.length;
    const signal = line(minutes, row, Math.floor(from * data.fs), Math.floor(to * data.fs));
    const reach = signal.y.reduce((most, value, index) =>
      signal.x[index] >= view[0] && signal.x[index] <= view[1] && Math.abs(value) > most ? Math.abs(value) : most, 1e-9);
    layout[`yaxis${axis}`] = {
      domain: [1 - share * (row + 0.94), 1 - share * row], range: [-1.05 * reach, 1.3 * reach], fixedrange: true,
      zeroline: false, nticks: 5, title: {text: `${panel.name}<br>µV`, font: {size: 10}},
    };
    const marked = panel.fetal ? beats : hers;
    traces.push({...signal, yaxis, mode: "lines", line: {width: 1, color: panel.fetal ? "#111" : "#666"},
      hovertemplate: "%{x:.3f} s, %{y:.1f} µV<extra></extra>"});
    if (marked.length <= MOST_MARKS) traces.push({
      x: marked.map(beat => beat.time), y: marked.map(() => 1.16 * reach), yaxis, mode: "markers",
      text: marked.map(beat => panel.fetal ? `fetal beat, confidence ${beat.confidence}` : "maternal beat"),
      marker: {size: 7, color: panel.fetal ? FETAL : MATERNAL, symbol: marked.map(beat =>
        panel.fetal && beat.confidence < data.clear ? "triangle-down-open" : "triangle-down")},
      hovertemplate: "%{x:.3f} s: %{text}<extra></extra>"});
  });
  await Plotly.react(element("traces"), traces, layout, {displaylogo: false, responsive: true, doubleClick: false,
    modeBarButtons: [["pan2d", "zoom2d", "toImage"]]});
  if (view[1] - view[0] <= LEGIBLE_S && ![...minutes.values()].includes(null)) labels.see(...view);
  editor.tell();
  element("traces").ariaBusy = own !== timer;
  element("traces").dataset.view = view.map(each => each.toFixed(2)).join(" ");
}

// The leads are slow to draw, so they wait until the reader pauses.
function drawLeadsSoon() {
  element("traces").ariaBusy = true;
  clearTimeout(timer);
  timer = setTimeout(drawLeads, SETTLED_MS);
}

async function drawTop() {
  const minutes = await minutesInView(), percent = time => `${100 * time / data.duration}%`;
  if (!minutes) return;
  editor.draw(minutes);
  Object.assign(element("window").style, {left: percent(view[0]), width: percent(view[1] - view[0])});
  element("state").textContent = [...minutes.values()].includes(null)
    ? "The signals are in the folder traces, which must lie beside this page." : `${clock(view[0])} to ${clock(view[1])}`;
}

// The rate of each interval between trusted beats. Where many share a pixel, the lowest and the highest stay.
function fetalRate() {
  const x = [], y = [], {beats} = labels, step = data.duration / RATE_COLUMNS;
  let column = -1;
  for (let index = 1; index < beats.length; index++) {
    const before = beats[index - 1], {time, confidence} = beats[index], bpm = 60 / (time - before.time);
    const isKnown = Math.min(confidence, before.confidence) >= data.trusted && time - before.time <= data.intervals.longest;
    if (!isKnown || labels.isUnusable(before.time, time)) {
      if (column >= 0 && Math.floor(time / step) > column) x.push(time), y.push(null), column = -1;
    } else if (Math.floor(time / step) === column) {
      y[y.length - 2] = Math.min(y.at(-2), bpm), y[y.length - 1] = Math.max(y.at(-1), bpm);
    } else x.push(before.time, time), y.push(bpm, bpm), column = Math.floor(time / step);
  }
  return {x, y};
}

// As one outline, which Plotly draws far faster than a shape for each.
const bands = (spans, colour) => ({
  x: spans.flatMap(([start, end]) => [start, start, end, end]), y: spans.flatMap(() => [0, 1, 1, 0]),
  yaxis: "y2", mode: "none", fill: "tozeroy", fillcolor: colour,
});
const placesOf = kind => data.places.filter(each => each.kind === kind).map(each => [each.start, each.end]);

function drawRates() {
  const rate = color => ({mode: "lines", line: {width: 1, color}});
  return Plotly.react(element("rates"), [
    {...fetalRate(), ...rate(FETAL)}, {y: data.maternalRate, x0: 0, dx: data.rateStep, ...rate(MATERNAL)},
    bands(placesOf("doubt"), `${DOUBT}26`), bands(placesOf("event"), `${EVENT}26`), bands(labels.unusable, `${UNUSABLE}50`),
  ], {
    height: 130, margin: {...MARGINS, t: 4, b: 22}, showlegend: false, font: {size: 11},
    xaxis: {range: [0, data.duration]}, yaxis: {title: {text: "bpm"}, automargin: false},
    yaxis2: {range: [0, 1], overlaying: "y", visible: false},
  }, {staticPlot: true, responsive: true});
}

function show(middle, width = view[1] - view[0]) {
  width = Math.min(Math.max(width, SHORTEST_S), LONGEST_S, data.duration);
  const start = Math.min(Math.max(0, middle - width / 2), data.duration - width);
  view = [start, start + width], turn++;
  drawTop(), drawLeadsSoon();
}

const middle = () => (view[0] + view[1]) / 2;
const pan = share => { place = -1; show(middle() + share * (view[1] - view[0])); };
const zoom = factor => show(middle(), factor * (view[1] - view[0]));

function goTo(index) {
  if (index < 0) return;
  const {start, end} = data.places[element("places").value = place = index];
  show((start + end) / 2, Math.max(USUAL_S, 1.3 * (end - start)));
}

// From the place that is shown, or else from the view; at the end it starts over.
function next(kind, way) {
  const own = [...data.places.keys()].filter(index => data.places[index].kind === kind);
  if (way < 0) own.reverse();
  const isBeyond = index => place >= 0 ? way * (index - place) > 0 : way * (data.places[index].start - view[0]) >= 0;
  goTo(own.find(isBeyond) ?? own[0] ?? -1);
}

const actions = {
  earlier: () => pan(-0.8), later: () => pan(0.8), in: () => zoom(0.5), out: () => zoom(2),
  "doubt-before": () => next("doubt", -1), doubt: () => next("doubt", 1),
  "event-before": () => next("event", -1), event: () => next("event", 1),
};
for (const [name, action] of Object.entries(actions)) {
  const kind = name.split("-")[0];
  element(name).onclick = action;
  element(name).disabled = ["doubt", "event"].includes(kind) && !data.places.some(each => each.kind === kind);
}
data.places.forEach((each, index) => element("places").add(new Option(`${clock(each.start)} ${each.name}`, index)));
element("places").onchange = event => goTo(Number(event.target.value));
document.onkeydown = event => {
  const isCommand = event.ctrlKey || event.metaKey, isShifted = event.shiftKey && (isCommand || event.key.length > 1);
  const key = `${isCommand ? "ctrl " : ""}${isShifted ? "shift " : ""}${event.key.toLowerCase()}`;
  const action = actions[{arrowleft: "earlier", arrowright: "later", "+": "in", "-": "out"}[key]] ?? editor.keys[key];
  const isTyped = event.target.matches("select, [type=text]") && key !== "ctrl s";
  const box = element("all").getBoundingClientRect(), isInSight = box.bottom > 0 && box.top < innerHeight;
  if (action && isInSight && !event.altKey && !isTyped) event.preventDefault(), editor.run(action);
};
element("map").onclick = event => {
  const box = element("map").getBoundingClientRect();
  place = -1;
  show(data.duration * (event.clientX - box.left) / box.width);
};

function start() {
  drawRates(), drawTop();
  drawLeads().then(() => element("traces").on("plotly_relayout", change => {
    const start = change["xaxis.range[0]"], end = change["xaxis.range[1]"];
    if (start !== undefined) place = -1, show((start + end) / 2, end - start);
  }));
}
