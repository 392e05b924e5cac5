"""A study takes a `Lab`, and gives its tables, plots and single figures by the keys of their places in the manual."""

from benchmarks.results import anfis, beats, ctg, families, higher_order, rhythms, speed, thesis, training, waveform

STUDIES = {
    study.__name__: study
    for study in (
        *(beats.four_leads, beats.stages, beats.no_fetus, beats.unlabelled),
        *(families.families, families.trust),
        *(rhythms.rhythms, rhythms.generalising, rhythms.arrhythmia),
        *(waveform.networks, waveform.slopes, waveform.t_waves, waveform.averages, waveform.scalp),
        *(training.parts, training.tuning, training.bodies),
        *(anfis.anfis_study, anfis.anfis_sweep),
        thesis.thesis,
        *(higher_order.zgallai, higher_order.hos_sweeps, higher_order.adults),
        *(ctg.events, ctg.false_signals, ctg.classes, ctg.outcomes),
        *(speed.machine, speed.kernels, speed.throughput, speed.on_a_gpu, speed.exported, speed.live, speed.editing),
    )
}
