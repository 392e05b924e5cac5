// The beats and unusable stretches as the reader has edited them. Each edit is kept, to undo it and to outlast a reload.
const labels = (() => {
  const {closest, shortest, longest, oddShares, usualOf} = data.intervals, KEY = `fecgml beats ${data.key}`;
  const accepted = new Set(data.file.accepted_s), UNSAVED = `fecgml unsaved ${data.recordingKey} `;
  const beats = data.beats.map((time, index) => ({time, confidence: data.confidence[index], isChecked: accepted.has(time)}));
  const seen = new Uint8Array(Math.ceil(data.duration));
  let unusable = data.file.unusable_s, done = [], undone = [], note = data.file.note, revision = 0, savedRevision = 0;
  let isKept = true;

  const from = time => firstFrom(beats, time, beat => beat.time);
  const isUnusable = (start, end = start) => unusable.some(each => each[0] <= end && each[1] >= start);
  const intervalBefore = index => beats[index].time - beats[index - 1].time;

  // A beat is odd if the interval that it ends is implausible.
  function judge(first, last) {
    for (let index = Math.max(0, first); index < Math.min(last, beats.length); index++) {
      const near = [], half = usualOf >> 1;
      for (let other = Math.max(1, index - half); other <= Math.min(beats.length - 1, index + half); other++)
        near.push(intervalBefore(other));
      const own = index && intervalBefore(index), share = own / near.sort((a, b) => a - b)[near.length >> 1];
      beats[index].isOdd = index > 0 && (own < shortest || own > longest || share < oddShares[0] || share > oddShares[1]);
    }
  }

  function apply({removed = [], added = [], spans}) {
    for (const {time} of removed) beats.splice(from(time), 1);
    for (const beat of added) beats.splice(from(beat.time), 0, {...beat});
    for (const {time} of [...removed, ...added]) judge(from(time) - usualOf, from(time) + usualOf);
    if (spans) unusable = spans.after;
  }

  // An edit leads from the time `was` to the time `at`, which differ for a beat that is moved.
  const reversed = ({was, at, removed, added, spans}) =>
    ({was: at, at: was, removed: added, added: removed, spans: spans && {before: spans.after, after: spans.before}});

  function seenSpans() {
    const spans = [];
    seen.forEach((is, second) => {
      if (is && !seen[second - 1]) spans.push([second]);
      if (is) spans.at(-1)[1] = Math.min(second + 1, data.duration);
    });
    return spans;
  }

  const markSeen = spans => spans.forEach(([start, end]) => seen.fill(1, Math.floor(start + 0.5), Math.ceil(end - 0.5)));

  function keep() {
    try {
      localStorage.setItem(KEY, JSON.stringify({done, undone, note, revision, savedRevision, seen: seenSpans()}));
      isKept = true;
    } catch { isKept = false; }
  }

  function step(source, target, change) {
    const edit = source.pop();
    if (!edit) return null;
    apply(change(edit));
    target.push(edit), revision++, keep();
    return change(edit);
  }

  function edit(change) {
    undone = [];
    step([change], done, each => each);
  }

  function setSpans(at, spans) {
    const after = [];
    for (const [start, end] of spans.sort((a, b) => a[0] - b[0]))
      after.length && start <= after.at(-1)[1] ? after.at(-1)[1] = Math.max(end, after.at(-1)[1]) : after.push([start, end]);
    edit({was: at, at, spans: {before: unusable, after}});
  }

  const rounded = time => Math.min(Math.max(0, Math.round(1e4 * time)), Math.floor(1e4 * data.duration)) / 1e4;

  // A beat was accepted with the interval that it ends, so it is in doubt again once that changes.
  function exchange(removed, added) {
    const times = [...removed, ...added].map(each => each.time), hasStayed = times[0] === times[1];
    const following = times.map(time => beats.slice(from(time), from(time) + 2).find(each => !removed.includes(each)));
    const lapsed = hasStayed ? [] : [...new Set(following)].filter(each => each?.isChecked);
    edit({
      was: times[0], at: times.at(-1), removed: [...removed, ...lapsed].map(each => ({...each})),
      added: [...added, ...lapsed.map(each => ({...each, isChecked: false}))],
    });
  }

  // Adds a beat, or moves `old`. It gives null where another is too close.
  function put(time, old) {
    time = rounded(time);
    if (beats.slice(from(time - closest - 1e-4), from(time + closest + 1e-4)).some(each => each !== old)) return null;
    exchange(old ? [old] : [], [{time, confidence: 1, isChecked: time === old?.time && old.isChecked}]);
    return beats[from(time)];
  }

  function isDoubtful(index) {
    const {time, confidence, isOdd, isChecked} = beats[index];
    return !isChecked && (confidence < data.clear && !isUnusable(time) || isOdd && !isUnusable(beats[index - 1].time, time));
  }

  function file() {
    const kept = beats.filter(each => !isUnusable(each.time));
    const doubtful = kept.filter(each => each.confidence < data.trusted && !seen[Math.floor(each.time)]);
    return JSON.stringify({
      ...data.file, saved: new Date().toISOString(), note, seen_s: seenSpans(), unusable_s: unusable,
      accepted_s: kept.filter(each => each.isChecked).map(each => each.time),
      doubtful_s: doubtful.map(each => each.time), beats_s: kept.map(each => each.time),
    }, null, 1).replace(/[<>&]/g, letter => `\\u00${letter.charCodeAt(0).toString(16)}`);
  }

  // A report that is written again has other beats, on which these edits cannot be laid. So they wait as a whole file.
  addEventListener("pagehide", () => {
    if (!isKept) return;
    revision === savedRevision ? localStorage.removeItem(UNSAVED + data.key) : localStorage.setItem(UNSAVED + data.key, file());
  });
  const earlierKeys = () => isKept ? Object.keys(localStorage).filter(key => key.startsWith(UNSAVED) && !key.endsWith(data.key)) : [];

  judge(0, beats.length);
  markSeen(data.file.seen_s ?? [[0, data.duration]]);
  try {
    const stored = JSON.parse(localStorage.getItem(KEY));
    if (stored) ({done, undone, note, revision, savedRevision} = stored), done.forEach(apply), markSeen(stored.seen);
  } catch { isKept = false; }

  return {
    beats, from, isUnusable, isDoubtful, put,
    save() { return savedRevision = revision, keep(), file(); },
    get hasEarlier() { return earlierKeys().length > 0; },
    takeEarlier() {
      const [key] = earlierKeys(), text = localStorage.getItem(key);
      return localStorage.removeItem(key), text;
    },
    get unusable() { return unusable; },
    get note() { return note; },
    set note(text) { note = text, revision++, keep(); },
    get state() {
      const seenShare = seen.reduce((sum, each) => sum + each, 0) / seen.length;
      return {edits: done.length, undone: undone.length, isSaved: revision === savedRevision, isKept, seenShare, revision};
    },
    see: (start, end) => { markSeen([[start, end >= data.duration ? seen.length : end]]), keep(); },
    remove: beat => exchange([beat], []),
    accept: beat => exchange([beat], [{time: beat.time, confidence: 1, isChecked: true}]),
    markUnusable: (start, end) => setSpans(start, [...unusable, [rounded(start), rounded(end)]]),
    markUsable: time => setSpans(time, unusable.filter(([start, end]) => time < start || time > end)),
    undo: () => step(done, undone, reversed),
    redo: () => step(undone, done, each => each),
  };
})();
