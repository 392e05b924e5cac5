"""The thesis's search as stages. Its batch is the runs of one window, so it takes the windows in turn."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import torch
from torch import Tensor, nn

from fecgml.errors import SettingError, require
from fecgml.functional import bandpass, resample
from fecgml.metrics import score_beats
from fecgml.pipeline import Beats, Leads, beats_at
from fecgml.pipeline.beats import in_slots, n_beats, one_train
from fecgml.pipeline.cycles import cycle_model, mean_complex
from fecgml.pipeline.detection import ViterbiDetector
from fecgml.pipeline.detection.peaks import steady_beats
from fecgml.pipeline.leads import widened
from fecgml.pipeline.levels import nonzero
from fecgml.pipeline.one_window import Mother, each_window, padded_like
from fecgml.pipeline.quality.support import above_noise
from fecgml.pipeline.thesis.components import FIRBand, ICAPairs, Pair
from fecgml.pipeline.thesis.detectors import WaveletDenoiser, damp_leftovers, fetal_evidence
from fecgml.pipeline.thesis.grids import Grid, RLSGrid, Settings
from fecgml.pipeline.tracking.priors import FETAL_COSTS
from fecgml.pipeline.tracking.review import RhythmReview
from fecgml.pipeline.tracking.search import train_through

RunDetection = Callable[[Tensor, float], list[Tensor]]  # (residuals [run, time], fs) → each run's beats


@dataclass(frozen=True, kw_only=True)
class ThesisSearch:
    """Runs a grid of cancellers on each subset of the leads, and keeps the run with the steadiest beats.

    Parameters
    ----------
    band, components, denoiser
        The steps before and after the canceller. None drops the denoiser.
    damp_leftovers
        Turn each run down where it is louder around the mQRS. That is not in the thesis.
    fs
        The rate in Hz at which all steps run, and so the one that their settings in samples are for: 500 or 1000.
    reference_beats
        If given, the run that best matches them is kept instead, and the result is marked `oracle`.
    """

    band: Callable[[Tensor, float], Tensor] = field(default_factory=FIRBand)
    components: Callable[[Tensor, float, Mother], Sequence[Pair]] = field(default_factory=ICAPairs)
    denoiser: Callable[[Tensor], Tensor] | None = field(default_factory=WaveletDenoiser)
    damp_leftovers: bool = True
    fs: float = 500.0
    reference_beats: Tensor | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        require(self.fs in (500, 1000), f"fs must be 500 or 1000, not {self.fs}.")

    def stages(self, grid: Grid, detector: RunDetection) -> tuple[nn.Module, nn.Module]:
        """The pipeline's canceller and detector."""
        require(
            hasattr(grid, "search") and not type(detector).__module__.startswith("fecgml.pipeline.detection"),
            "a search takes its canceller and detector from fecgml.pipeline.thesis, such as LMSGrid and CWTDetector.",
        )

        def detect(residuals: Tensor, fs: float) -> list[Tensor]:
            return detector(self.denoiser(residuals) if self.denoiser else residuals, fs)

        return RunSearch(self, grid, detect), RunDetector(detect, self.fs)


@dataclass(eq=False)
class _Best:
    merit: float
    residual: Tensor
    choice: Settings


class RunSearch(nn.Module):
    """A canceller whose residual is the best run's, [batch, 1, time]."""

    gives_leads = False

    def __init__(self, search: ThesisSearch, grid: Grid, detect: RunDetection) -> None:
        super().__init__()
        self.search, self.grid, self.detect = search, grid, detect
        self.reference_beats, self.fs = search.reference_beats, search.fs

    def forward(self, leads: Leads, maternal: Beats) -> Leads:
        # The components come from the wide leads, and a chest lead from the narrow band.
        windows = each_window(leads._replace(signals=leads.wide), maternal)
        found = [self._search(wide, mother, leads, index) for index, (wide, mother) in enumerate(windows)]
        signals = padded_like([resample(best.residual.unsqueeze(0), self.fs, leads.fs) for best in found], leads)
        return leads._replace(signals=signals, choices=[json.dumps(best.choice) for best in found])

    def _merits(self, detections: list[Tensor], maternal: Tensor, leads: Leads, index: int) -> list[float]:
        """On the host, where the search is steered."""
        detections = list(torch.cat(detections).cpu().split([len(beats) for beats in detections]))
        if self.reference_beats is None:
            merits: list[float] = steady_beats(in_slots(detections), maternal).tolist()
            return merits
        reference = (self.reference_beats - float(leads.start_s[index])) / float(leads.time_scale[index])
        reference = reference[(reference >= 0) & (reference < float(leads.duration_s[index]))]
        return [score_beats(reference, beats).f1 if len(reference) else 0.0 for beats in detections]

    def _search(self, wide: Tensor, mother: Mother, leads: Leads, index: int) -> _Best:
        wide = resample(wide, leads.fs, self.fs)
        if mother.chest is not None:
            mother = Mother(mother.beats, resample(mother.chest, leads.fs, self.fs))
        best, rows, n_runs = _Best(-torch.inf, wide[0], {}), leads.rows[index].tolist(), 0
        by_subset, maternal = dict[str, float](), one_train(mother.beats.cpu())

        def rate_runs(pairs: Pair | Sequence[Pair], residuals: Tensor, settings: list[Settings]) -> list[float]:
            nonlocal best, n_runs
            if self.search.damp_leftovers:
                residuals = damp_leftovers(residuals, self.fs, mother.beats)
            merits = self._merits(self.detect(residuals, self.fs), maternal, leads, index)
            for run, merit in enumerate(merits):
                numbers = [rows[row] + 1 for row in (pairs if isinstance(pairs, Pair) else pairs[run]).leads]
                if merit > best.merit:
                    best = _Best(merit, residuals[run], {"leads": numbers, **settings[run]})
                subset = "+".join(map(str, numbers))
                by_subset[subset] = max(by_subset.get(subset, 0), round(merit, 2))
            n_runs += len(merits)
            return merits

        self.grid.search(self.search.components(self.search.band(wide, self.fs), self.fs, mother), rate_runs)
        best.choice |= {"runs": n_runs} | ({} if self.reference_beats is None else {"f1_by_leads": by_subset})
        return best


class RunDetector(nn.Module):
    """The thesis's own detector, on the chosen run at the rate `fs`."""

    def __init__(self, detect: RunDetection, fs: float) -> None:
        super().__init__()
        self.detect, self.fs = detect, fs

    def forward(self, leads: Leads, maternal: Beats) -> Beats:
        runs = (resample(run, leads.fs, self.fs) for run, _ in each_window(leads, maternal))
        return beats_at(in_slots([self.detect(run, self.fs)[0] for run in runs]))


def _grid_of(stage: nn.Module, stages: dict[str, nn.Module]) -> Grid:
    if not isinstance(canceller := stages["canceller"], RunSearch):
        raise SettingError(f"{type(stage).__name__} follows a search. Start from a method such as `ica_rls_wt`.")
    return canceller.grid


class RunReferee(nn.Module):
    """The shared tracker on the chosen run, which gives its beats their confidences."""

    gives_confidence = True

    def __init__(self, self_training: int = 0) -> None:
        super().__init__()
        self.self_training, self.review = self_training, RhythmReview()

    def with_stages(self, stages: dict[str, nn.Module]) -> nn.Module:
        _grid_of(self, stages)
        return ViterbiDetector(self.self_training) if self.self_training else self

    def forward(self, leads: Leads, maternal: Beats) -> Beats:
        evidence = fetal_evidence(leads.signals.squeeze(1), leads.fs)
        return above_noise(
            self.review.of_tracked(leads, train_through(evidence, leads.fs, FETAL_COSTS), maternal), leads.duration_s
        )


class RunWaveform(nn.Module):
    """The chosen run before its wavelet stage, at the size that the fetal complex has in each lead."""

    keeps_st = False  # a run has passed a high-pass of some Hz

    def with_stages(self, stages: dict[str, nn.Module]) -> nn.Module:
        _grid_of(self, stages)
        return self

    def forward(self, residual: Leads, maternal: Beats, fetal: Beats) -> Tensor:
        fs, leads = residual.fs, residual.recorded
        both = torch.cat([residual.signals, leads - cycle_model(leads, fs, maternal.times, 0)], 1)
        qrs = bandpass(both, fs, 15.0, 70.0)
        # Fitted to the mean complexes, the sizes are not shrunk by the run's noise. Without beats, all samples serve.
        fits = [
            each[:, 1:] @ each[:, :1].mT / nonzero(each[:, :1] @ each[:, :1].mT)
            for each in (mean_complex(qrs, fs, fetal.times, 0.05), qrs)
        ]
        return torch.where(n_beats(fetal.times).view(-1, 1, 1) > 0, fits[0], fits[1]) * residual.signals


class LeadWaveform(nn.Module):
    """The chosen canceller on each lead, with the low frequencies that ST measures need. Not the thesis's signal."""

    keeps_st = True

    def __init__(self, grid: Grid | None = None) -> None:
        super().__init__()
        self.grid = grid or RLSGrid()

    def with_stages(self, stages: dict[str, nn.Module]) -> nn.Module:
        return LeadWaveform(_grid_of(self, stages))

    def forward(self, residual: Leads, maternal: Beats, fetal: Beats) -> Tensor:
        windows = zip(each_window(widened(residual), maternal), residual.choices or (), strict=True)
        waveforms = [
            self.grid.for_waveform(json.loads(choice)).to(wide.device)(*mother.as_batch(wide, residual.fs)).signals[0]
            for (wide, mother), choice in windows
        ]
        return padded_like(waveforms, residual)
