"""Train the shipped models again: `python scripts/remake_checkpoints.py [OUTPUT_DIR]`. Needs FECGML_DATA."""

import shutil
import sys
from pathlib import Path

from fecgml.experiments.composing import Composer
from fecgml.experiments.launching import execute
from fecgml.experiments.store import Store
from fecgml.experiments.train import plan

CHECKPOINTS = Path(__file__).parent.parent / "checkpoints"
PUBLISHED = ["task.mode=published", "task.volterra=cubic"]
RECIPES = {
    "hos_cumulant": ["experiment=hos_cumulant"],
    "hos_bispectrum": ["experiment=hos_bispectrum"],
    "hos_cumulant_published": ["experiment=hos_cumulant", *PUBLISHED],
    "hos_bispectrum_published": ["experiment=hos_bispectrum", *PUBLISHED],
}

if __name__ == "__main__":
    output_dir, composer = sys.argv[1] if sys.argv[1:] else "outputs/checkpoints", Composer("train")
    for name, overrides in RECIPES.items():
        for split in ("kfold", "no_test"):
            runs = composer.runs([*overrides, f"split={split}", f"output_dir={output_dir}"], multirun=False)
            (series,) = plan(runs)
            if execute(composer, runs, [series]).n_unfinished:
                sys.exit("\n".join(Store(output_dir).errors()))
            for fold, unit in enumerate(series.units):
                target = CHECKPOINTS / (f"{name}_fold{fold}.ckpt" if split == "kfold" else f"{name}.ckpt")
                shutil.copyfile(Store(output_dir).folder_of(unit.id) / "model.ckpt", target)
                print(target.name, flush=True)
