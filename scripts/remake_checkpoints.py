"""Train shipped models again: `python scripts/remake_checkpoints.py [NAME...]`. Needs FECGML_DATA.

Without a name it remakes all, in the order in which they build on each other. Runs are kept in outputs/checkpoints,
so one that was interrupted goes on.
"""

import shutil
import sys
from pathlib import Path

from fecgml.experiments.composing import Composer
from fecgml.experiments.launching import execute
from fecgml.experiments.store import Store
from fecgml.experiments.train import plan

CHECKPOINTS, OUTPUT_DIR = Path(__file__).parent.parent / "checkpoints", "outputs/checkpoints"
PUBLISHED = ["task.mode=published", "task.volterra=cubic"]
RECIPES = {
    "hos_cumulant": ["experiment=hos_cumulant"],
    "hos_bispectrum": ["experiment=hos_bispectrum"],
    "hos_cumulant_published": ["experiment=hos_cumulant", *PUBLISHED],
    "hos_bispectrum_published": ["experiment=hos_bispectrum", *PUBLISHED],
    "pretrained": ["experiment=pretrain"],
    "neural": ["experiment=neural"],
    "hybrid": ["experiment=hybrid"],
    "fuzzy": ["experiment=ctg_outcome", "model=fuzzy", "task.outcome=ph_7.05"],
}
WITHOUT_FOLDS = ("pretrained", "fuzzy")

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(RECIPES):
        sys.exit(f"error: there is no recipe for {', '.join(unknown)}. Choose from {', '.join(RECIPES)}.")
    composer = Composer("train")
    for name in sys.argv[1:] or RECIPES:
        for split in ("no_test",) if name in WITHOUT_FOLDS else ("kfold", "no_test"):
            runs = composer.runs([*RECIPES[name], f"split={split}", f"output_dir={OUTPUT_DIR}"], multirun=False)
            (series,) = plan(runs)
            if execute(composer, runs, [series]).n_unfinished:
                sys.exit("\n".join(Store(OUTPUT_DIR).errors()))
            for old in CHECKPOINTS.glob(f"{name}_fold*.ckpt") if split == "kfold" else ():
                old.unlink()
            for fold, unit in enumerate(series.units):
                target = CHECKPOINTS / (f"{name}_fold{fold}.ckpt" if split == "kfold" else f"{name}.ckpt")
                shutil.copyfile(Store(OUTPUT_DIR).folder_of(unit.id) / "model.ckpt", target)
                print(target.name, flush=True)
