"""`python -m benchmarks.results [STUDY...] [KEY=VALUE...]`. Needs FECGML_DATA.

The overrides go to every command of `fecgml`, as `launcher=slurm` or `rerun=true`.
"""

import sys
import time

from benchmarks.results.lab import Lab
from benchmarks.results.pages import ROOT, publish
from benchmarks.results.studies import STUDIES
from fecgml.errors import InputError, SettingError, require_choice

FOLDER = ROOT / "outputs/results"


def main(words: list[str]) -> None:
    names = [name for each in words if "=" not in each for name in each.split(",")] or list(STUDIES)
    for name in names:
        require_choice("study", name, STUDIES)
    lab, started = Lab(FOLDER, [each for each in words if "=" in each]), time.perf_counter()
    for name in names:
        print(name, flush=True)
        publish(name, STUDIES[name](lab))
    print(f"Done in {(time.perf_counter() - started) / 60:.0f} min.")


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except (InputError, SettingError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit("Stopped. The same command goes on from here.")
