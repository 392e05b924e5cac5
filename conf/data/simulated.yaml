# Made on demand, with true beats and waveforms.
_target_: fecgml.data.datasets.SimulatedDataset
