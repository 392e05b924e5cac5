"""Where the time of `default` goes, on one core and the sound set A records."""

import cProfile
import pstats

import torch

import fecgml
from benchmarks.probes import sound

STAGES = {
    ("preprocessor.py", "forward"): "preprocessing",
    ("maternal.py", "forward"): "maternal detector",
    ("pipeline.py", "_fetus_beside"): "canceller, fetal detector and quality",
    ("identity.py", "forward"): "which heart is whose",
    ("waveform.py", "forward"): "waveform",
    ("beat_network.py", "logits"): "within these: the network",
    ("posterior.py", "beat_posterior"): "within these: the tracker",
    ("cycles.py", "cycle_model"): "within these: maternal cycles",
}

if __name__ == "__main__":
    torch.set_num_threads(1)  # the profiler sees one thread
    recordings = list(sound("challenge2013"))
    fecgml.extract_many(recordings[:4])
    with cProfile.Profile() as profile:
        fecgml.extract_many(recordings)
    stats = pstats.Stats(profile)
    for (module, function), stage in STAGES.items():
        seconds = max(
            entry[3] for (file, _, name), entry in stats.stats.items() if name == function and file.endswith(module)
        )
        print(f"{seconds / stats.total_tt:4.0%}  {stage}")
