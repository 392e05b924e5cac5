# model(leads, maternal) gives both hearts' beats and the fetal waveform, on scenes mixed on the fly.
_target_: fecgml.experiments.tasks.BeatFinding
