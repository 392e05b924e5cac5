"""Beats on the 52 records beside the last release's: `python -m benchmarks.same_beats [METHOD...]`."""

import sys

import numpy as np

from benchmarks.release import probe

if __name__ == "__main__":
    for method in sys.argv[1:] or ["default"]:
        old, new = (probe(released, "beats", method) for released in (True, False))
        same = sum(
            len(old[name][1]) == len(beats) and np.allclose(old[name][1], beats, rtol=0, atol=2e-3)
            for name, (_, beats) in new.items()
        )
        changes = {name: round(f1 - old[name][0], 1) for name, (f1, _) in new.items() if abs(f1 - old[name][0]) > 0.1}
        means = [np.mean([f1 for f1, _ in results.values()]) for results in (old, new)]
        print(
            f"{method}: F1 {means[0]:.2f} → {means[1]:.2f}; the same beats in {same} of {len(new)}; {changes}",
            flush=True,
        )
