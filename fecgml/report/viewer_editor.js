// The top trace, on which beats are edited. It is a canvas, so that an edit shows at once.
const editor = (() => {
  const canvas = element("editor"), pen = canvas.getContext("2d"), {beats} = labels, ROW = data.panels.length;
  const HEIGHT = 220, TOP = 22, BOTTOM = 192, RANGE = [-0.9, 2], REACH_PX = 8, SNAP_S = 0.05, NUDGE_S = 0.002;
  let minutes = new Map(), cursor = null, anchor = null, drag = null, message = "";

  const width = () => canvas.clientWidth - MARGINS.l - MARGINS.r;
  const xOf = time => MARGINS.l + width() * (time - view[0]) / (view[1] - view[0]);
  // On a scale of squares, a beat stands further out of the noise.
  const yOf = value => BOTTOM - (BOTTOM - TOP) *
    (Math.min(Math.max(value * Math.abs(value), RANGE[0]), RANGE[1]) - RANGE[0]) / (RANGE[1] - RANGE[0]);
  const timeOf = event => Math.min(Math.max(0, view[0] +
    (event.clientX - canvas.getBoundingClientRect().left - MARGINS.l) / width() * (view[1] - view[0])), data.duration);
  const chosen = () => cursor !== null && beats[labels.from(cursor)]?.time === cursor ? beats[labels.from(cursor)] : null;

  function beatAt(time) {
    const index = labels.from(time), apart = beat => Math.abs(xOf(beat.time) - xOf(time));
    return beats.slice(Math.max(0, index - 1), index + 1).sort((a, b) => apart(a) - apart(b)).find(each => apart(each) <= REACH_PX);
  }

  // The highest peak nearby, placed between samples by a parabola.
  function peakNear(time) {
    const at = sample => sampleOf(minutes, ROW, sample);
    let best = null;
    for (let sample = Math.ceil((time - SNAP_S) * data.fs); sample <= (time + SNAP_S) * data.fs; sample++)
      if (at(sample) > at(sample - 1) && at(sample) >= at(sample + 1) && (best === null || at(sample) > at(best))) best = sample;
    if (best === null) return time;
    return (best + (at(best + 1) - at(best - 1)) / (4 * at(best) - 2 * at(best - 1) - 2 * at(best + 1))) / data.fs;
  }

  const placed = (time, event) => element("snaps").checked && !event?.altKey ? peakNear(time) : time;

  function band(start, end, colour, top = 0, bottom = HEIGHT) {
    pen.fillStyle = colour;
    pen.fillRect(xOf(start), top, Math.max(1, xOf(end) - xOf(start)), bottom - top);
  }

  function write(text, x, y, colour, align = "center") {
    Object.assign(pen, {fillStyle: colour, textAlign: align}).fillText(text, x, y);
  }

  function mark(time, colour, isOpen, size, y) {
    pen.beginPath();
    for (const [dx, dy] of [[-size, -size], [size, -size], [0, size]]) pen.lineTo(xOf(time) + dx, y + dy);
    pen.closePath();
    Object.assign(pen, {fillStyle: isOpen ? "#fff" : colour, strokeStyle: colour}).fill(), pen.stroke();
  }

  function drawBeats() {
    const first = labels.from(view[0]), last = Math.min(beats.length, labels.from(view[1]) + 1);
    for (let index = first; index < last; index++) {
      const {time, isOdd} = beats[index], before = beats[index - 1]?.time;
      const isShown = index > 0 && !labels.isUnusable(before, time);
      if (isShown && isOdd) band(before, time, `${FETAL}30`, BOTTOM + 10);
      if (last - first > MOST_MARKS) continue;
      if (isShown && (isOdd || xOf(time) - xOf(before) > 26))
        write(Math.round(1000 * (time - before)), xOf((time + before) / 2), HEIGHT - 5, isOdd ? FETAL : "#566372");
      const colour = labels.isUnusable(time) ? UNUSABLE : FETAL, shown = drag?.beat === beats[index] ? drag.to : time;
      band(shown, shown, `${colour}60`, TOP - 6, yOf(1.2));
      mark(shown, colour, labels.isDoubtful(index), time === cursor ? 7 : 4.5, 10);
    }
    if (last - first <= MOST_MARKS)
      for (const time of within(data.maternalBeats, ...view)) mark(time, MATERNAL, false, -3, BOTTOM + 5);
  }

  function draw(loaded = minutes) {
    minutes = loaded;
    Object.assign(canvas, {width: canvas.clientWidth * devicePixelRatio, height: HEIGHT * devicePixelRatio});
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = "11px system-ui, sans-serif";
    for (const value of [-0.7, 0, 0.7, 1, 1.3]) write(value, MARGINS.l - 5, yOf(value) + 4, "#444", "right");
    write("all leads", 0, TOP, "#444", "left"), write("ms", MARGINS.l - 5, HEIGHT - 5, "#444", "right");
    pen.rect(MARGINS.l, 0, width(), HEIGHT), pen.clip();
    for (const value of [0, 1]) band(...view, "#ddd", yOf(value), yOf(value) + 1);
    for (const [start, end] of labels.unusable) band(start, end, `${UNUSABLE}50`);
    if (anchor !== null) band(Math.min(anchor, cursor), Math.max(anchor, cursor), `${UNUSABLE}30`);
    drawBeats();
    if (cursor !== null && !drag?.beat) band(cursor, cursor, "#1d2733");
    if (data.hasTrace) {
      const {x, y} = line(minutes, ROW, Math.floor(view[0] * data.fs), Math.ceil(view[1] * data.fs));
      pen.beginPath(), x.forEach((time, index) => pen.lineTo(xOf(time), yOf(y[index])));
      Object.assign(pen, {strokeStyle: "#111", lineJoin: "round"}).stroke();
    }
    const remark = !data.hasTrace ? "This trace needs the recording: save(..., recording=recording)."
      : data.envelope.some(([start, end]) => start < view[1] && end > view[0])
        && "No beats were found here to learn a filter from, so this is the size of all leads together.";
    if (remark) write(remark, MARGINS.l + 6, BOTTOM - 8, "#566372", "left");
  }

  function tell() {
    const {edits, undone, isSaved, isKept, seenShare} = labels.state;
    const doubts = beats.reduce((count, _, index) => count + labels.isDoubtful(index), 0);
    element("edits").textContent = [
      `${beats.length} beats, ${doubts} doubtful. ${Math.floor(100 * seenShare)}% looked at.`,
      `${edits} edit${edits === 1 ? "" : "s"}${isSaved ? "" : ", not saved"}.`,
      isKept ? "" : "This browser does not keep edits: save before you leave.", message,
    ].filter(Boolean).join(" ");
    element("rescue").hidden = !labels.hasEarlier;
    Object.entries({undo: edits, redo: undone, "beat-before": doubts, beat: doubts})
      .forEach(([name, count]) => element(name).disabled = !count);
  }

  // An action gives a text where it has something to say.
  function run(action, event) {
    const before = JSON.stringify(labels.state), said = action(event);
    message = typeof said === "string" ? said : "";
    draw(), tell();
    if (JSON.stringify(labels.state) !== before) drawRates(), drawLeadsSoon();
  }

  function point(time) {
    cursor = time;
    const margin = 0.05 * (view[1] - view[0]);
    if (time < view[0] + margin || time > view[1] - margin) show(time);
  }

  function put(time, old) {
    const beat = labels.put(time, old);
    if (!beat) return `Another beat is within ${1000 * data.intervals.closest} ms. Move or delete that one.`;
    cursor = beat.time;
  }

  const onBeat = action => event => chosen() ? action(chosen(), event) : "Click on a beat first.";
  const atCursor = action => event => cursor === null ? "Click in the top trace first." : action(event);

  function stepTo(way, isWanted) {
    const isInView = cursor !== null && cursor >= view[0] && cursor <= view[1];
    const time = isInView ? cursor : view[way > 0 ? 0 : 1];
    const start = way > 0 ? labels.from(time + 1e-6 * isInView) : labels.from(time) - 1;
    for (let count = 0; count < beats.length; count++) {
      const index = (start + way * count + beats.length) % beats.length;
      if (isWanted(index)) return point(beats[index].time);
    }
  }

  function toDoubt(way) {
    if (view[1] - view[0] > LEGIBLE_S) show(middle(), USUAL_S);
    stepTo(way, labels.isDoubtful);
  }

  // On a beat, the new one goes into the interval before it, which is where a step to a doubtful beat leaves a gap.
  function add() {
    const before = chosen() && beats[labels.from(cursor) - 1];
    return put(placed(before ? (before.time + cursor) / 2 : cursor));
  }

  function unusable() {
    if (anchor === null && labels.isUnusable(cursor)) return labels.markUsable(cursor);
    if (anchor === null) return anchor = cursor, "Now go to the end of the stretch, and press U again.";
    if (Math.abs(cursor - anchor) > 0.01) labels.markUnusable(Math.min(anchor, cursor), Math.max(anchor, cursor));
    anchor = null;
  }

  function revealed(edit) {
    if (edit?.at !== undefined) point(edit.at);
  }

  const save = () => download(labels.save());

  function download(text) {
    const href = URL.createObjectURL(new Blob([text], {type: "application/json"}));
    Object.assign(document.createElement("a"), {href, download: data.fileName}).click();
    return `Saved ${data.fileName} with your downloads. Give it to fecgml extract --beats.`;
  }

  const nudge = way => event => chosen() ? put(cursor + way * NUDGE_S, chosen())
    : point(Math.min(Math.max(0, (cursor ?? middle()) + way * (view[1] - view[0]) / 100), data.duration));
  const actions = {
    add: atCursor(add), delete: onBeat(labels.remove), snap: onBeat(beat => put(peakNear(beat.time), beat)),
    accept: onBeat(beat => { labels.accept(beat), toDoubt(1); }), unusable: atCursor(unusable),
    undo: () => revealed(labels.undo()), redo: () => revealed(labels.redo()), save,
    rescue: () => download(labels.takeEarlier()),
    beat: () => toDoubt(1), "beat-before": () => toDoubt(-1),
  };
  const keys = {
    a: actions.add, delete: actions.delete, backspace: actions.delete, d: actions.delete, s: actions.snap,
    c: actions.accept, u: actions.unusable, n: actions.beat, p: actions["beat-before"], escape: () => { anchor = null; },
    ".": () => stepTo(1, () => true), ",": () => stepTo(-1, () => true),
    "shift arrowleft": nudge(-1), "shift arrowright": nudge(1),
    "ctrl z": actions.undo, "ctrl shift z": actions.redo, "ctrl y": actions.redo, "ctrl s": save,
  };
  for (const [name, action] of Object.entries(actions))
    element(name).onclick = () => { run(action), element("all").focus({preventScroll: true}); };

  canvas.onpointerdown = event => {
    if (event.button) return;
    const time = timeOf(event), beat = event.shiftKey ? null : beatAt(time);
    drag = {beat, to: beat?.time, x: event.clientX, middle: middle(), marks: event.shiftKey, hasMoved: false};
    if (drag.marks) anchor = time;
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = event => {
    canvas.style.cursor = drag?.beat || beatAt(timeOf(event)) ? "ew-resize" : "crosshair";
    if (!drag || !(drag.hasMoved ||= Math.abs(event.clientX - drag.x) > 3)) return;
    if (drag.beat) drag.to = timeOf(event), draw();
    else if (drag.marks) cursor = timeOf(event), draw();
    else place = -1, show(drag.middle - (event.clientX - drag.x) / width() * (view[1] - view[0]));
  };
  canvas.onpointerup = event => drag && run(() => {
    const {beat, marks, hasMoved} = drag, time = timeOf(event);
    drag = null;
    if (beat && hasMoved) return put(placed(time, event), beat);
    if (marks || !hasMoved) cursor = beat?.time ?? time;
    if (marks && !hasMoved) anchor = null;
    if (marks && (hasMoved || labels.isUnusable(time))) return unusable();
  });
  canvas.ondblclick = event => event.shiftKey || run(() => {
    const beat = beatAt(timeOf(event));
    return beat ? labels.remove(beat) : put(placed(timeOf(event), event));
  });
  element("note").value = labels.note;
  element("note").oninput = event => { labels.note = event.target.value, tell(); };
  addEventListener("resize", () => draw());
  addEventListener("beforeunload", event => { if (!labels.state.isKept && !labels.state.isSaved) event.preventDefault(); });
  // Two pages of one report would overwrite each other's edits.
  addEventListener("storage", event => {
    if (event.key?.endsWith(data.key) && JSON.parse(event.newValue)?.revision !== labels.state.revision) location.reload();
  });
  return {draw, tell, run, keys};
})();
