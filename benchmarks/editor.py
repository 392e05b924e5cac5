"""The editor's speed in a long recording: `python -m benchmarks.editor [MINUTES]`. Needs FECGML_DATA."""

import sys
import tempfile
from dataclasses import replace

import numpy as np
import pandas as pd

import fecgml
from tests.report.browsing import opened

# From the key until the top trace and the rate plot are drawn, and until the leads are.
TIMED = """async key => {
  const part = name => document.getElementById(`viewer-${name}`), turn = () => new Promise(done => setTimeout(done));
  const started = performance.now();
  const event = new KeyboardEvent("keydown", {...key, bubbles: true, cancelable: true});
  if (part("all").dispatchEvent(event)) throw new Error(`the viewer ignored the key ${key.key}`);
  await turn();
  const first = performance.now() - started;
  while (part("traces").ariaBusy === "true") await turn();
  return [first, performance.now() - started];
}"""
STEPS = {
    "a step to the next doubtful beat": {"key": "n"},
    "moving a beat": {"key": "ArrowRight", "shiftKey": True},
    "deleting it": {"key": "Delete"},
    "undo": {"key": "z", "ctrlKey": True},
    "the next page": {"key": "ArrowRight"},
}


def times_ms(minutes=60):
    faint = fecgml.data.load_dataset("challenge2013")["a18"]
    recording = replace(faint, signals=faint.signals.repeat(1, int(minutes)))
    result = fecgml.extract(recording)
    with (
        tempfile.TemporaryDirectory() as folder,
        opened(result.save(folder, True, recording) / "report.html") as viewer,
    ):
        times = np.array([[viewer.page.evaluate(TIMED, key) for key in STEPS.values()] for _ in range(30)])
    first, leads = times.transpose(2, 0, 1)
    columns = {"median": np.median(first, 0), "longest": first.max(0), "with the leads, median": np.median(leads, 0)}
    return pd.DataFrame(columns, list(STEPS))


if __name__ == "__main__":
    print(times_ms(*sys.argv[1:]).round())
