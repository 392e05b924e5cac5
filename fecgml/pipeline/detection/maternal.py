"""Finding the mother's beats."""

import torch
from torch import Tensor, nn

from fecgml import limits
from fecgml.functional import bandpass, moving_average
from fecgml.functional.sizes import n_samples
from fecgml.pipeline.beats import Beats, median_interval, median_over_beats, n_beats, put_beats, take_beats, with_times
from fecgml.pipeline.cycles import cycles_at, on_r_peaks
from fecgml.pipeline.detection.network import SharingStage, network_inputs
from fecgml.pipeline.leads import Leads, take_windows
from fecgml.pipeline.levels import robust_whitener, typical_rms
from fecgml.pipeline.quality import status
from fecgml.pipeline.quality.support import has_mother
from fecgml.pipeline.rows import rows_where, take
from fecgml.pipeline.tracking.evidence import seed_traces, unit_peaks
from fecgml.pipeline.tracking.posterior import maternal_beats, maternal_tracker
from fecgml.pipeline.tracking.priors import MATERNAL_COSTS, MATERNAL_QRS, in_band
from fecgml.pipeline.tracking.search import Search


class MaternalViterbiDetector(Search):
    """Keeps the well-tracked train with the largest wide complex, in the chest and abdominal leads together."""

    def __init__(self) -> None:
        super().__init__(MATERNAL_QRS, MATERNAL_COSTS, rounds=2, probabilities=False)
        # Even where the fetal complex is the taller, the mother's is wider, and so has far more energy in this band.
        self.wide_complex_hz = (5.0, 18.0)

    def merit(self, times: Tensor, score: Tensor, guide: Tensor, fs: float) -> Tensor:
        size = median_over_beats(cycles_at(guide.unsqueeze(1), fs, times, 0.05), times).square().mean([2, 3]).sqrt()
        count = n_beats(times)
        return torch.where(count >= limits.FEWEST_CYCLES, size * score.clamp(min=1.0) / count.sqrt(), 0.0)

    def find(self, leads: Tensor, leads_fs: float, duration_s: Tensor) -> Beats:
        """In any ECG leads [batch, lead, time]."""
        signals, fs = in_band(leads, leads_fs, self.prior)
        white = robust_whitener(signals, fs) @ signals
        levelled = bandpass(signals, fs, self.wide_complex_hz[0], self.wide_complex_hz[1])
        levelled = levelled / typical_rms(levelled, fs)
        energy = moving_average(levelled.square().mean(1, keepdim=True), n_samples(0.04, fs))
        joint = unit_peaks(energy, fs, self.prior.interval_s).clamp(min=0).sqrt()
        seeds = torch.cat([joint, unit_peaks(seed_traces(signals, white), fs, self.prior.interval_s)], 1)
        beats = self.best_train(seeds, white, fs, duration_s, levelled)
        return with_times(beats, on_r_peaks(leads, leads_fs, beats.times))

    def forward(self, leads: Leads, maternal: Beats) -> Beats:
        return self.find(torch.cat([leads.chest, leads.signals], 1), leads.fs, leads.duration_s)


def _is_unbroken(beats: Beats, duration_s: Tensor) -> Tensor:
    """No stretch is lost, and none has only every other beat."""
    intervals = beats.times.diff()
    known = status.trusted_intervals(beats.times, beats.confidence, torch.inf)
    known = known & (intervals <= 1.6 * intervals.nanquantile(0.25, -1, keepdim=True))
    return torch.where(known, intervals, 0.0).sum(-1) + 2 * median_interval(beats.times) > 0.97 * duration_s


class MaternalNetworkDetector(SharingStage):
    """The beat network's maternal beats. With chest leads, or where it loses her, the Viterbi detector's.

    Parameters
    ----------
    checkpoint, model_class
        As in `NetworkDetector`.
    """

    def __init__(self, checkpoint: str | nn.Module = "hybrid", model_class: str | None = None) -> None:
        super().__init__(checkpoint, model_class)
        self.tracker, self.search = maternal_tracker(), MaternalViterbiDetector()

    def forward(self, leads: Leads, maternal: Beats) -> Beats:
        if leads.chest.shape[1] > 0:
            return self.search(leads, maternal)
        logits = self.first_logits(leads)
        if logits is None:
            inputs = network_inputs(leads.signals, leads)
            logits = self.logits(leads, inputs, torch.zeros_like(inputs))
        beats = maternal_beats(self.tracker.first_track(logits[1], leads.duration_s)[0].beats)
        beats = with_times(beats, on_r_peaks(leads.signals, leads.fs, beats.times))
        is_found = has_mother(beats)
        # Where the network misses the mQRS, or switches between two large hearts, the mECG would stay in.
        lost = rows_where(~(is_found & _is_unbroken(beats, leads.duration_s)))
        if lost.shape[0] == 0:
            return beats
        searched = self.search(take_windows(leads, lost), take_beats(beats, lost))
        better = rows_where(has_mother(searched) | ~take(is_found, lost))
        return put_beats(beats, take(lost, better), take_beats(searched, better))
