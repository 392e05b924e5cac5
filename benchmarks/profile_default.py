"""Where the time of `default` goes, on one core and the sound set A records."""

import cProfile
import pstats

import torch

import fecgml
from benchmarks.probes import sound

STAGES = {
    ("preprocessor.py", "forward"): "preprocessing",
    ("machines.py", "forward"): "the search for machines",
    ("first_pass.py", "forward"): "the network's first pass",
    ("template.py", "forward"): "canceller",
    ("network.py", "_best_logits"): "its second pass, where needed",
    ("network.py", "_self_trained"): "the fetal tracker and its Wiener filter",
    ("learnt_confidence.py", "forward"): "review and confidence",
    ("roles.py", "forward"): "which heart is whose",
    ("twins.py", "forward"): "the search for a twin",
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
            entry[3]
            for (file, _, name), entry in stats.stats.items()
            if name == function and file.endswith(f"/{module}")
        )
        print(f"{seconds / stats.total_tt:4.0%}  {stage}")
