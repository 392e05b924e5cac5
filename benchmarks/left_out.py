"""What generalises: `python -m benchmarks.left_out OUTPUT_DIR [FAMILY...]`. Needs FECGML_DATA.

It makes a small `hybrid` from nothing: the network, its confidence and the role model, without any fetal recording. The
named families are left out of all three. It is then scored on ringing machines and ventricular beats, rebuilt from
every other one of the 52 records. Run it with no family too, and compare.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import fecgml
from fecgml.cli.main import main
from fecgml.data import load_dataset
from fecgml.experiments.calibration import fitted_confidence, measured
from fecgml.experiments.role_fitting import fitted_roles, role_examples
from fecgml.experiments.scenes import cases, machines, rhythms
from fecgml.experiments.scenes.drawn import Mix, drawn_scene, parts_without_subjects
from fecgml.experiments.scenes.parts import taken_apart
from fecgml.experiments.stress import first_minute
from fecgml.extractors import build_extractor
from fecgml.metrics import score_beats

SHORT = "task.n_simulated=100 trainer.max_epochs=1 trainer.steps_per_epoch=450 trainer.validation_steps=2"


def small_hybrid(folder, leave_out):
    main(
        [
            "train",
            "experiment=pretrain",
            *SHORT.split(),
            f"task.leave_out=[{','.join(leave_out)}]",
            f"output_dir={folder}",
        ]
    )
    extractor = build_extractor("hybrid", checkpoint=str(next(Path(folder).glob("units/*/model.ckpt"))))
    pipeline, rng = extractor.pipeline, np.random.default_rng(0)
    mix = Mix(machine=0.25, steady=0.15, noisy=0.15, faint=0.2, leave_out=leave_out)
    scenes = [drawn_scene(parts, rng, mix) for parts in parts_without_subjects(rng, 50) for _ in range(9)]
    pipeline.roles.model = fitted_roles(role_examples(scenes, rng), n_steps=800, n_members=2)
    pipeline.detector.confidence_model.confidence = fitted_confidence(measured(extractor, scenes), n_steps=500)
    return extractor


def trials(parts, rng):
    duration_s = parts.duration_s
    ringing = cases.with_machine(parts, machines.drawn_machine(rng, duration_s, "ring"), rng)
    yield "ring, no fetus", cases.mother_alone(ringing, rng)
    yield "ring, beside a fetus", cases.with_train(ringing, rhythms.sinus(rng, duration_s, 140.0), rng)
    yield (
        "ventricular bigeminy",
        cases.with_train(parts, rhythms.train_of("ventricular_bigeminy", rng, duration_s), rng),
    )
    yield "sinus", cases.with_train(parts, rhythms.sinus(rng, duration_s, 140.0), rng)


def scores(folder, *leave_out):
    extractor, dataset, rows = small_hybrid(folder, leave_out), load_dataset("benchmark"), []
    for number, name in enumerate([each for each in dataset.record_names() if not dataset.is_doubtful(each)][::2]):
        rng = np.random.default_rng(number)
        for trial, case in trials(taken_apart(first_minute(dataset.load(name)), rng).lasting(30), rng):
            result = fecgml.extract(case, extractor.for_beats_only())
            f1 = score_beats(case.fetal_beats, result.beats[result.confidence >= 0.5]).f1
            rows.append((trial, f1, 100 * (result.status == "ok"), 100 * bool(result.interference)))
    return pd.DataFrame(rows, columns=["case", "trusted F1", "% ok", "% machine found"]).groupby("case").mean()


if __name__ == "__main__":
    print(scores(*sys.argv[1:]).round(1))
