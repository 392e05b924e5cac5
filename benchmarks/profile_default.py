"""The speed of `default` on the sound set A records, and where its time goes."""

import cProfile
import pstats
import time

import fecgml
from fecgml.data import load_dataset

STAGES = {
    "condition_window": "conditioning",
    "mother_of": "maternal beats",
    "find": "cancellation and fetal search",
    "judge_roles": "which heart is whose",
    "waveform": "waveform",
    "run_network": "within these: the network",
    "beat_posterior": "within these: the tracker",
    "cycle_model": "within these: maternal cycles",
    "fitted_to": "within these: Wiener filters",
}

if __name__ == "__main__":
    recordings = [recording for recording in load_dataset("challenge2013") if not recording.doubtful]
    fecgml.extract(recordings[0])
    started = time.perf_counter()
    for recording in recordings:
        fecgml.extract(recording)
    print(f"{sum(each.duration_s for each in recordings) / (time.perf_counter() - started):.0f}× real time")

    with cProfile.Profile() as profile:
        for recording in recordings[::4]:
            fecgml.extract(recording)
    stats = pstats.Stats(profile)
    for function, stage in STAGES.items():
        seconds = sum(
            entry[3] for (file, _, name), entry in stats.stats.items() if name == function and "fecgml" in file
        )
        print(f"{seconds / stats.total_tt:4.0%}  {stage}")
