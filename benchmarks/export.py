"""A whole export's time on one core, beside `extract`'s, now and in the release. Needs FECGML_DATA.

`python -m benchmarks.export [METHOD]`
"""

import sys
import tempfile

from benchmarks.release import probe, python


def best_of(runs):
    return {name: min(run[name] for run in runs) for name in runs[0]}


def main(method="default"):
    with tempfile.TemporaryDirectory() as folder:
        files = {released: f"{folder}/{released}.pt" for released in (False, True)}
        for released, file in files.items():
            python(released, "-m", "fecgml", "export", method, "--whole", "--out", file)
        # The machine's speed drifts, so the versions take turns, and each keeps its best.
        runs = [probe(released, "export_times", method, files[released]) for released in (False, True) * 2]
        optimised = probe(False, "optimised_export_times", files[False])
    own, release = best_of(runs[::2]), best_of(runs[1::2])
    print(f"{'CPU time for a minute of four leads':44} {'now':>11} {'the release':>14}")
    for name, seconds in (own | optimised).items():
        print(f"{name:44} {1000 * seconds:8.0f} ms" + (f" {1000 * release[name]:11.0f} ms" if name in release else ""))
    for call, peer in ("forward", "extract, beats"), ("analyse", "extract, with the waveform"):
        print(f"{call}: {own[call] / own[peer]:.2f} times {peer}; {own[call] / release[peer]:.2f} times the release's")


if __name__ == "__main__":
    main(*sys.argv[1:])
