"""The fetal detector of `hybrid`: the beat network, helped by a Wiener filter that trains itself on its beats."""

import copy
from typing import Self

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from fecgml import limits
from fecgml.functional import lowpass, sample_at
from fecgml.functional.sizes import n_samples
from fecgml.nn import beat_network
from fecgml.pipeline.beats import Beats, median_interval, n_beats, put_beats, take_beats, with_times
from fecgml.pipeline.detection.viterbi import checked_rounds
from fecgml.pipeline.leads import Leads, mirrored_into_padding, take_windows
from fecgml.pipeline.rows import pick, put, rows_where, take
from fecgml.pipeline.tracking.evidence import log_odds
from fecgml.pipeline.tracking.lead_choice import FEW_LEADS, lead_clarity, with_lead_subset
from fecgml.pipeline.tracking.learnt_confidence import Calibration, ConfidenceModel, expected_gain
from fecgml.pipeline.tracking.odds import at_beats
from fecgml.pipeline.tracking.peak_train import is_clear, peak_train
from fecgml.pipeline.tracking.posterior import fetal_tracker, is_unsettled, put_track
from fecgml.pipeline.tracking.priors import FETAL_QRS, QRSPrior
from fecgml.pipeline.tracking.wiener import Wiener, residual_wiener, take_wiener, wiener_trace, wiener_traces
from fecgml.pipeline.trained import TrainedStage


def in_network_band(signals: Tensor, fs: float) -> Tensor:
    """What the beat network is trained on, and run on, before every other sample is dropped."""
    return lowpass(signals, fs, beat_network.ANTI_ALIAS_HZ, 4)


def network_inputs(signals: Tensor, leads: Leads) -> Tensor:
    """Signals of these windows at the network's rate, padded to a length that it takes."""
    decimated = in_network_band(mirrored_into_padding(signals, leads.fs, leads.duration_s), leads.fs)[:, :, ::2]
    return F.pad(decimated, [0, -decimated.shape[-1] % beat_network.STRIDE])


def without_padding(output: Tensor, leads: Leads, decimation: int) -> Tensor:
    """One of the network's outputs, at its own rate over `decimation`, cut to the length of the leads."""
    return output.narrow(-1, 0, (leads.signals.shape[-1] + 1) // 2 // decimation)


def _on_peaks(times: Tensor, trace: Tensor, fs: float, step_s: float = 0.0005, n_steps: int = 24) -> Tensor:
    """Where the Wiener filter's trace has a clear peak, that is finer than the network's timing."""
    shifts = torch.arange(-n_steps, n_steps, device=times.device) * step_s
    around = (times.unsqueeze(-1) + shifts) * fs
    heights = sample_at(trace, around.flatten(1)).view_as(around)
    height, best = heights.max(-1, keepdim=True)
    # A parabola through the neighbours, or rounding could move a beat by a whole step.
    before, after = [heights.gather(-1, (best + side).clamp(0, 2 * n_steps - 1)) for side in [-1, 1]]
    steps = best - n_steps + (0.5 * (after - before) / (2 * height - before - after).clamp(min=1e-9))
    return times + (steps * step_s * (height > 0.4)).squeeze(-1)


def _is_on_peaks(times: Tensor, trace: Tensor, fs: float) -> Tensor:
    """[batch]: the Wiener filter's trace confirms every beat's time, with its highest peak nearby."""
    near, around = [at_beats(trace, fs, times, n_samples(reach_s, fs)) for reach_s in [0.008, 0.04]]
    return (near >= around).all(-1)


class NetworkStage(TrainedStage):
    """Its model is called as `BeatNetwork` is."""

    def example_inputs(self) -> tuple[Tensor, ...]:
        return torch.randn(2, 2, 3, 40 * beat_network.STRIDE).unbind()

    def logits(self, leads: Leads, inputs: Tensor, removed: Tensor) -> list[Tensor]:
        """The fetal and the maternal ones."""
        if hasattr(self.model, "logits"):
            fetal, maternal = self.model.logits(inputs, removed)  # type: ignore[operator]
        else:
            fetal, maternal, _ = self.model(inputs, removed)
        return [without_padding(each, leads, 2) for each in [fetal, maternal]]


class SharingStage(NetworkStage):
    """A stage that reads the logits of the pipeline's `FirstPass`, if there is one."""

    def __init__(self, checkpoint: str | nn.Module, model_class: str | None = None) -> None:
        super().__init__(checkpoint, model_class)
        self.has_first_pass = False

    def with_stages(self, stages: dict[str, nn.Module]) -> Self:
        if (has_first_pass := getattr(stages["encoder"], "is_first_pass", False)) == self.has_first_pass:
            return self
        stage = copy.copy(self)
        stage.has_first_pass = has_first_pass
        return stage

    def first_logits(self, leads: Leads) -> list[Tensor] | None:
        return leads.features if self.has_first_pass else None


class NetworkDetector(SharingStage):
    """The beat network, which reads the residual and what the canceller took out.

    Parameters
    ----------
    checkpoint
        A file from `fecgml train`, the name of one that ships, or a model.
    model_class
        Names the model's class, if it is your own, to allow its import.
    self_training
        In each of up to so many rounds, a Wiener filter is fitted to the beats, and adds its evidence.
    calibration
        Of the confidence, where a model is passed. A checkpoint has its own.
    """

    gives_confidence = True
    prior: QRSPrior

    def __init__(
        self,
        checkpoint: str | nn.Module = "hybrid",
        model_class: str | None = None,
        self_training: int = 4,
        *,
        calibration: Calibration | None = None,
    ) -> None:
        super().__init__(checkpoint, model_class)
        self.self_training, self.tracker, self.prior = checked_rounds(self_training), fetal_tracker(), FETAL_QRS
        self.few_leads = FEW_LEADS
        self.wiener_gain, self.confidence_model = (
            0.6,
            ConfidenceModel("hybrid", self.stored.calibration if self.stored else calibration),
        )

    def without_subject(self, subject: str) -> Self:
        stage = super().without_subject(subject)
        if stage is not self and stage.stored is not None:
            stage.confidence_model.calibrate(stage.stored.calibration)
        return stage

    def forward(self, leads: Leads, maternal: Beats) -> Beats:
        beats = self._in_all(leads, maternal)
        if leads.signals.shape[1] <= self.few_leads or leads.signals.shape != leads.recorded.shape:
            return beats
        windows = rows_where(expected_gain(beats) < n_beats(beats.times).clamp(min=4))
        if windows.shape[0] == 0:
            return beats
        leads, maternal, own = take_windows(leads, windows), take_beats(maternal, windows), take_beats(beats, windows)
        chosen = self._in_all(with_lead_subset(leads, self._clearest_leads(leads, own)), maternal)
        better = rows_where(expected_gain(chosen) > expected_gain(own))
        return put_beats(beats, take(windows, better), take_beats(chosen, better))

    def _clearest_leads(self, leads: Leads, beats: Beats, n_seeds: int = 3) -> Tensor:
        """[batch, lead]: by the `beats` of all leads, and of the single leads with the highest logits."""
        inputs, removed = [network_inputs(each, leads) for each in [leads.recorded, leads.recorded - leads.signals]]
        alone = [
            self.logits(leads, inputs[:, row : row + 1], removed[:, row : row + 1])[0] for row in range(inputs.shape[1])
        ]
        logits = torch.stack(alone, 1)
        clarity = lead_clarity(leads, beats.times, self.prior)
        for seed in pick(logits, logits.sigmoid().square().sum(-1).topk(n_seeds)[1]).unbind(1):
            clarity = clarity + lead_clarity(leads, self.tracker.track(seed, leads.duration_s).beats.times, self.prior)
        return clarity.topk(self.few_leads)[1].sort(-1)[0]

    def _fetal_logits(self, leads: Leads) -> Tensor:
        """Faint beats get a second pass, with the leads negated and shifted, in which the network errs differently."""
        inputs, removed = [network_inputs(each, leads) for each in [leads.recorded, leads.recorded - leads.signals]]
        logits = self.logits(leads, inputs, removed)[0]
        faint = rows_where(self.tracker.is_faint(logits, leads.duration_s))
        if faint.shape[0] == 0:
            return logits
        inputs, removed = [-F.pad(take(each, faint), [2, -2]) for each in [inputs, removed]]
        second = self.logits(leads, inputs, removed)[0]
        return put(logits, faint, (take(logits, faint) + torch.cat([second[:, 1:], second[:, -1:]], -1)) / 2)

    def _needs_second_pass(self, logits: list[Tensor], leads: Leads, maternal: Beats, wiener: Wiener) -> Tensor:
        """[batch]: unless a fetus is clear, at a normal rate, and the cancelled beats are the network's mother's.

        At another rate, beats of a second shape may be missing. Under her complex, one may be misplaced.
        """
        train = peak_train(logits[0], leads.duration_s, self.tracker.pace)
        times, hers = train.beats.times, at_beats(logits[1], self.tracker.fs, maternal.times, 5)
        rate_bpm = 60 / median_interval(times)
        is_normal = (rate_bpm > limits.BRADYCARDIA_BPM) & (rate_bpm < limits.TACHYCARDIA_BPM)
        suffices = is_clear(train) & is_normal & ((hers > 0).sum(-1) > 0.9 * n_beats(maternal.times))
        if bool(suffices.any()):
            suffices = suffices & _is_on_peaks(times, wiener_trace(wiener, times), wiener.fs)
        return ~suffices

    def _best_logits(self, leads: Leads, maternal: Beats, wiener: Wiener) -> Tensor:
        first = self.first_logits(leads)
        if first is None:
            return self._fetal_logits(leads)
        rows = rows_where(self._needs_second_pass(first, leads, maternal, wiener))
        return first[0] if rows.shape[0] == 0 else put(first[0], rows, self._fetal_logits(take_windows(leads, rows)))

    def _in_all(self, leads: Leads, maternal: Beats) -> Beats:
        wiener = residual_wiener(leads, self.prior)
        logits = self._best_logits(leads, maternal, wiener)
        if self.self_training == 0:
            tracked = self.tracker(logits, leads.duration_s)
            trace = wiener_trace(wiener, tracked.times)
        else:
            tracked, trace = self._self_trained(logits, wiener, leads.duration_s)
            tracked = with_times(tracked, _on_peaks(tracked.times, trace, wiener.fs))
        return self.confidence_model(leads, tracked, logits, wiener, trace, maternal)

    def _self_trained(self, logits: Tensor, wiener: Wiener, duration_s: Tensor) -> tuple[Beats, Tensor]:
        """The beats after the last round, and the filter's trace [batch, time]."""
        (track, is_plain), fs = self.tracker.first_track(logits, duration_s), wiener.fs
        windows, traces = (
            rows_where(n_beats(track.beats.times) >= limits.FEWEST_BEATS),
            torch.zeros_like(wiener.leads[:, 0]),
        )
        for _ in range(self.self_training):
            if windows.shape[0] == 0:
                break
            own = take_beats(track.beats, windows)
            trace = wiener_traces(take_wiener(wiener, windows), own.times[:, None], own.confidence.square()[:, None])
            is_final = take(is_plain, windows) & _is_on_peaks(own.times, trace[:, 0], fs)
            traces, open_rows = put(traces, windows, trace[:, 0]), rows_where(~is_final)
            if open_rows.shape[0] == 0:
                break
            windows, trace = take(windows, open_rows), take(trace, open_rows)
            odds = F.max_pool1d(log_odds(trace, fs, self.prior.interval_s), 3, 2, 1)[:, 0, : logits.shape[-1]]
            again = self.tracker.track(
                take(logits, windows), take(duration_s, windows), take(track.counts, windows), self.wiener_gain * odds
            )
            track, windows = put_track(track, windows, again), take(windows, rows_where(is_unsettled(again)))
        return track.beats, traces
