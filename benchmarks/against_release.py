"""Speed beside the last release, in one run. Name groups to run only those. Needs FECGML_DATA."""

import sys
import tempfile
from functools import partial

import pandas as pd

from benchmarks.probes import shortest
from benchmarks.release import probe, python
from fecgml.locations import data_folder

SWEEP = "train", "-m", "experiment=anfis", "model=anfis_a,anfis_b,anfis_c,anfis_d"
SMALL_FITS = "model.hidden=10,25,40", "optimizer.momentum=0.5,0.9", "folds=[0]"


def report(name, released_s, own_s, remark=""):
    return {"work": name, "seconds": own_s, "the release": released_s, "remark": remark}


def in_turns(function):
    """The machine's speed drifts, so the versions take turns, and each keeps its best."""
    runs = [probe(released, function) for released in (True, False) * 3]
    for name in runs[0]:
        released_s, own_s = (min(run[name] for run in runs[side::2]) for side in range(2))
        yield report(name, released_s, own_s, f"{28 * 60 / own_s:.0f}× real time" if "28" in name else "")


def commands():
    python(
        False, "-m", "fecgml", *SWEEP[:3], "folds=[0]", f"output_dir={(scratch := tempfile.TemporaryDirectory()).name}"
    )  # compiles
    beats = [data_folder() / f"challenge-2013/set-a/{name}.fqrs" for name in ("a01", "a02")]
    for name, words, repeats in (
        ("the A–D sweep", SWEEP, 1),
        ("that sweep, with nothing left to do", SWEEP, 2),
        ("fecgml score", ("score", *beats), 3),
        ("a wrong key", ("train", "outputdir=out"), 3),
        ("a wrong key of a class", ("train", "optimizer.rate=1"), 3),
    ):
        times = []
        for released in (True, False):
            out = [f"output_dir={scratch.name}/{released}"] if words is SWEEP else []
            times.append(shortest(partial(_command, released, *words, *out), repeats))
        torch_s = shortest(lambda: python(False, "-c", "import torch"), 3) if "score" in name else None
        yield report(name, *times, f"importing torch takes {1000 * torch_s:.0f} ms" if torch_s else "")


def _command(released, *words):
    try:
        python(released, "-m", "fecgml", *words)
    except RuntimeError as error:
        if "there is no" not in str(error):
            raise


def _train(released, folder, *words):
    python(released, "-m", "fecgml", "train", "-m", *words, f"output_dir={folder}")


def small_fits():
    """Six settings on one fold, from the command's start to its end, into an empty folder."""
    for released in (True, False):
        with tempfile.TemporaryDirectory() as folder:  # compiles
            _train(released, folder, "experiment=hos_cumulant", "folds=[0]", "trainer.max_epochs=1")
    for name in ("hos_cumulant", "hos_bispectrum"):
        times, rates = [], []
        for released in (True, False):
            with tempfile.TemporaryDirectory() as folder:
                times.append(shortest(partial(_train, released, folder, f"experiment={name}", *SMALL_FITS), 1))
                rates.append(pd.read_csv(f"{folder}/results.csv").classification_rate.mean())
        yield report(f"six {name} fits", *times, f"classification rate {rates[1]:.2f}, the release {rates[0]:.2f}")


def training():
    for name, data in (("pretrain", ()), ("hybrid", ("data=challenge2013", "data.records=[a01,a02,a03,a04,a06,a07]"))):
        steps = [probe(released, "training", f"experiment={name}", *data) for released in (True, False)]
        shares = [waited / step for step, waited in steps]
        yield report(
            f"a {name} step", steps[0][0], steps[1][0], f"waits for data {shares[1]:.1%}, the release {shares[0]:.1%}"
        )


GROUPS = {
    "kernels": partial(in_turns, "kernels"),
    "extractors": partial(in_turns, "extractors"),
    "stream": partial(in_turns, "stream"),
    "commands": commands,
    "small_fits": small_fits,
    "training": training,
}

if __name__ == "__main__":
    for group in sys.argv[1:] or GROUPS:
        for row in GROUPS[group]():
            print("{work:42} {seconds:8.3f} s   the release {the release:8.3f} s   {remark}".format(**row), flush=True)
