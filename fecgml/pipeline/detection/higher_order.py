"""Zgallai's detector: a perceptron that reads the cumulants or the bispectrum of each 250 ms window."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from fecgml import limits
from fecgml.errors import require_choice
from fecgml.functional import bandpass, cut_cycles
from fecgml.functional.sizes import n_samples
from fecgml.functional.tracking import tracked
from fecgml.functional.trellis import Costs
from fecgml.functional.volterra import CUBIC_STEPS, QUADRATIC_STEPS, linearise
from fecgml.nn import higher_order
from fecgml.pipeline.beats import Beats, beats_at, interval_changes, n_beats, packed
from fecgml.pipeline.leads import Leads
from fecgml.pipeline.levels import robust_whitener, typical_rms
from fecgml.pipeline.quality.locking import unlocked_share
from fecgml.pipeline.rows import pick
from fecgml.pipeline.tracking.evidence import seed_traces, unit_peaks
from fecgml.pipeline.tracking.priors import FETAL_COSTS, FETAL_QRS, MATERNAL_QRS, QRSPrior
from fecgml.pipeline.trained import TrainedStage

HOP = 12  # windows overlap by 90%
VOLTERRA_STEPS = {"none": (), "quadratic": QUADRATIC_STEPS, "cubic": CUBIC_STEPS}


def windows_in_parts(traces: Tensor, span: int, hop: int = HOP) -> list[Tensor]:
    """Views [batch, trace, k, span] of the windows around each sample k · hop, in parts that bound the memory."""
    windows = F.pad(traces, (span // 2, span // 2)).unfold(-1, span, hop)
    at_a_time = max(1, (1024 if traces.is_cpu else 65_536) // (traces.shape[0] * traces.shape[1]))
    return list(windows.split(at_a_time, 2))


class FrontEnd(nn.Module):
    """Makes what the classifier reads, [batch, trace, time], scaled so that the larger heart's beats peak at 1.

    The `published` mode reads the uncancelled leads, and `cancelled` the residual leads and their components.
    """

    prior: QRSPrior
    steps: list[float]

    def __init__(self, mode: str, volterra: str) -> None:
        super().__init__()
        require_choice("mode", mode, ("cancelled", "published"))
        require_choice("volterra filter", volterra, VOLTERRA_STEPS)
        self.published, self.steps = mode == "published", list(VOLTERRA_STEPS[volterra])
        self.prior, self.most_leads = MATERNAL_QRS if self.published else FETAL_QRS, 8

    def forward(self, leads: Leads) -> Tensor:
        traces, fs = leads.recorded[:, : self.most_leads], leads.fs
        if not self.published:
            signals = bandpass(leads.signals, fs, self.prior.low_hz, self.prior.high_hz)
            traces = seed_traces(signals, robust_whitener(signals, fs) @ signals)
        if len(self.steps) > 0:
            # A prediction lags by about its delay, which is given back.
            traces = F.pad(linearise(traces / typical_rms(traces, fs), self.steps, delay=3), (-3, 3))
        return unit_peaks(traces, fs, self.prior.interval_s).clamp(-4, 4)


class HigherOrderDetector(TrainedStage):
    """Zgallai's perceptron on each window of 250 ms.

    Parameters
    ----------
    checkpoint, model_class
        As in `NetworkDetector`.
    mode
        `cancelled` reads the residual and its components, and `published` the uncancelled leads.
    volterra
        `none`, `quadratic` or `cubic`. It and the mode must be those that the checkpoint was trained with.
    tracker
        If false, the beats are the centres of the windows that are called, as in the paper.
    """

    costs: Costs

    def __init__(
        self,
        checkpoint: str | nn.Module = "hos_cumulant",
        model_class: str | None = None,
        mode: str = "cancelled",
        volterra: str = "none",
        tracker: bool = True,
    ) -> None:
        super().__init__(checkpoint, model_class)
        self.mode, self.volterra, self.tracker, self.front_end = mode, volterra, tracker, FrontEnd(mode, volterra)
        if self.stored is not None:
            self.stored.require_trained_with(self.checkpoint, mode=mode, volterra=volterra)
        self.hop, self.costs, self.placing_reach_s = HOP, FETAL_COSTS, 0.04
        self.span = higher_order.span_of(self.model)
        # A classifier's log-odds are low beside the tracker's costs, since each looks at one window alone.
        self.evidence_gain, self.evidence_prior = 1.5, 2.5

    def example_inputs(self) -> tuple[Tensor, ...]:
        return (torch.randn(4, self.span),)

    def classify(self, traces: Tensor) -> tuple[Tensor, Tensor]:
        """The fetal log-odds less the threshold, and the maternal ones, [batch, trace, k] for the sample k · hop."""
        parts = windows_in_parts(traces, self.span, self.hop)
        return self.odds([self.model(part.flatten(0, 2)) for part in parts], traces)

    def odds(self, logits: list[Tensor], traces: Tensor) -> tuple[Tensor, Tensor]:
        """As `classify`, from the model's logits for each of `windows_in_parts`."""
        shape = [traces.shape[0], traces.shape[1], -1]
        odds = higher_order.class_odds(torch.cat([part.unflatten(0, shape) for part in logits], 2))
        fetal = odds.select(-1, higher_order.FETAL)
        if hasattr(self.model, "threshold"):
            fetal = fetal - self.model.threshold  # type: ignore[operator]
        return fetal, odds.select(-1, higher_order.MATERNAL)

    def _called(self, odds: Tensor, fs: float, apart_s: float) -> tuple[Tensor, Tensor]:
        """The centres of the windows that are called and beat their neighbours, and the sum of their odds."""
        reach = n_samples(apart_s, fs / self.hop)
        highest = F.max_pool1d(odds, 2 * reach + 1, 1, reach)
        called = (odds >= 0) & (odds == highest) & (odds > F.pad(odds, (1, -1), value=-torch.inf))
        centres = torch.arange(odds.shape[-1], dtype=torch.float64, device=odds.device) * self.hop / fs
        return packed(centres, called), (odds * called).sum(-1)

    def untracked(self, odds: Tensor, fs: float, maternal: Beats) -> tuple[Tensor, Tensor]:
        """The trace [batch, 1] with the most odds in its called windows, and those windows' centres."""
        times, total = self._called(odds, fs, limits.SHORTEST_USUAL_FETAL_RR_S)
        best = (total * unlocked_share(times, maternal.times.unsqueeze(1))).argmax(-1, keepdim=True)
        return best, pick(times, best).squeeze(1)

    def tracked(self, odds: Tensor, traces: Tensor, fs: float, maternal: Beats) -> tuple[Tensor, Tensor]:
        """The best-tracked trace and its beats, each moved onto the trace's peak, which a window cannot place."""
        evidence = self.evidence_gain * odds + self.evidence_prior
        times, chosen, score, _ = tracked(evidence, fs / self.hop, self.costs, False)
        times = packed(times, chosen)
        # Against the trace's own level: where a classifier calls every window fetal, any train would score well.
        merit = (score - evidence.mean(-1) * n_beats(times)).clamp(min=0)
        best = (merit * unlocked_share(times, maternal.times.unsqueeze(1))).argmax(-1, keepdim=True)
        times, reach = pick(times, best).squeeze(1), n_samples(self.placing_reach_s, fs)
        around = cut_cycles(pick(traces, best).squeeze(1), times * fs, reach, reach)
        return best, times + (around.argmax(-1) - reach) / fs

    def maternal_beats(self, maternal_odds: Tensor, fs: float) -> Tensor:
        """The centres [batch, slot] of the windows that are called hers, in the trace where they are steadiest."""
        times = self._called(maternal_odds, fs, limits.SHORTEST_MATERNAL_RR_S)[0]
        steady = (interval_changes(times).abs() < limits.ABRUPT_CHANGE).sum(-1) / n_beats(times).clamp(min=10)
        return pick(times, steady.argmax(-1, keepdim=True)).squeeze(1)

    def counted_rate_bpm(self, maternal_odds: Tensor, fs: float, trace: Tensor, times: Tensor) -> Tensor:
        """The paper's rate [batch]: the mother's, times the fetal beats in one of her cycles. NaN without her."""
        mqrs = self._called(pick(maternal_odds, trace), fs, limits.SHORTEST_MATERNAL_RR_S)[0].squeeze(1)
        first, last = mqrs[:, :1], mqrs.nan_to_num().amax(-1, keepdim=True)
        rate = 60 * ((times >= first) & (times < last)).sum(-1) / (last - first).squeeze(-1)
        return torch.where(n_beats(mqrs) >= limits.FEWEST_CYCLES, rate, torch.nan)

    def forward(self, leads: Leads, maternal: Beats) -> Beats:
        traces, fs = self.front_end(leads), leads.fs
        odds, maternal_odds = self.classify(traces)
        trace, times = self.tracked(odds, traces, fs, maternal) if self.tracker else self.untracked(odds, fs, maternal)
        beats = beats_at(times)
        if not self.front_end.published:
            return beats
        rates: list[float] = self.counted_rate_bpm(maternal_odds, fs, trace, times).tolist()
        choices = ['{"counted_fhr_bpm": ' + (str(rate) if rate == rate else "null") + "}" for rate in rates]
        return Beats(beats.times, beats.confidence, beats.support, choices)
