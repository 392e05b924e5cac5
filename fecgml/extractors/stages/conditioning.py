"""From raw leads to leads at one rate, without gaps, drift, mains or impulses."""

from dataclasses import dataclass, replace

import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.extractors.stages.levels import per_block, typical_level
from fecgml.functional import (
    bandpass,
    bridge_gaps,
    highpass,
    moving_average,
    notch,
    resample,
    resampling_ratio,
)

WORKING_FS = 500.0
DETECTION_BAND_HZ = (4.0, 120.0)
WAVEFORM_BAND_HZ = (0.5, 150.0)
MAINS_HZ = (50.0, 60.0, 100.0, 120.0, 150.0, 180.0)
MAINS_PROMINENCE = 4.0
IMPULSE_FACTOR = 3.0
# A lead that is missing or constant for this long has no signal there; shorter holes are bridged.
LOSS_S = 0.2
MIN_PRESENT_SHARE = 0.05


@dataclass(frozen=True)
class Conditioned:
    leads: Tensor  # [lead, time] in µV, for finding beats
    wide: Tensor  # the same with the low frequencies that carry the ST segment, and unclipped
    present: Tensor  # [lead, time], false where the lead had no signal
    fs: float
    start_s: float = 0.0  # in the recording
    rows: tuple[int, ...] = ()  # the recording's leads that these are

    @property
    def duration_s(self) -> float:
        return self.leads.shape[-1] / self.fs


def signal_present(signals: Tensor, fs: float, loss_s: float = LOSS_S) -> Tensor:
    """False in long runs of missing or constant samples, as from a lost or saturated electrode."""
    moving = F.pad(signals.diff().abs() > 0, (1, 0)).float()
    width = int(loss_s * fs + 0.5)
    still = moving_average(moving, width) == 0
    return moving_average(still.float(), width) == 0 if still.any() else ~still


def usable_leads(signals: Tensor, fs: float, least_share: float = MIN_PRESENT_SHARE) -> Tensor:
    """Which leads [lead] hold enough signal to use, and are no copy of an earlier one."""
    usable = signal_present(signals, fs).sum(-1) >= max(2 * fs, least_share * signals.shape[-1])
    probe = signals[:, :: max(1, signals.shape[-1] // 2000)].nan_to_num()
    return usable & ~(probe == probe.unsqueeze(1)).all(-1).tril(-1).any(-1)


def mains_tones(signals: Tensor, fs: float) -> list[float]:
    """The mains frequencies and harmonics at which some lead has a spectral line."""
    segment = min(signals.shape[-1], round(4 * fs))
    window = torch.hann_window(segment, dtype=signals.dtype, device=signals.device)
    power = torch.view_as_real(torch.fft.rfft(per_block(signals, segment) * window)).square().sum(-1)
    power = power.median(-2).values if power.shape[-2] >= 8 else moving_average(power.mean(-2), 3)
    frequencies = torch.fft.rfftfreq(segment, 1 / fs, device=signals.device)
    tones = []
    for nominal in MAINS_HZ:
        distance = (frequencies - nominal).abs()
        line = distance <= 0.006 * nominal
        prominence = power[:, line] / power[:, distance < 5].quantile(0.7, -1, keepdim=True).clamp(min=1e-30)
        if prominence.max() > MAINS_PROMINENCE:
            profile = prominence[prominence.amax(-1).argmax()] ** 2
            tones.append(float((frequencies[line] * profile).sum() / profile.sum()))
    return tones


def condition(signals: Tensor, fs: float) -> Conditioned:
    """Condition [lead, time]. The result's rate is as near to 500 Hz as a small ratio allows."""
    new_fs = float(fs * resampling_ratio(fs, WORKING_FS))
    present = signal_present(signals, fs)
    if not (present.all() and signals.isfinite().all()):
        signals = bridge_gaps(torch.where(present, signals, torch.nan))
    leads = resample((signals - signals.mean(-1, keepdim=True)).float(), fs, WORKING_FS)
    nearest = (torch.arange(leads.shape[-1], device=leads.device, dtype=torch.float64) * fs / new_fs).long()
    present = present[:, nearest.clamp(max=present.shape[-1] - 1)]

    # Tones are fitted well above the drift, which would leak into the fit at the record's ends.
    upper = without_tones = highpass(leads, new_fs, 15.0)
    for tone in mains_tones(upper, new_fs):
        without_tones = notch(without_tones, new_fs, tone)
    leads = leads - upper + without_tones

    narrow = bandpass(leads, new_fs, *DETECTION_BAND_HZ)
    limit = IMPULSE_FACTOR * typical_level(per_block(narrow.abs(), round(1.5 * new_fs)).amax(-1))
    return Conditioned(narrow.clamp(-limit, limit), bandpass(leads, new_fs, *WAVEFORM_BAND_HZ), present, new_fs)


def condition_window(signals: Tensor | None, fs: float, start: int, stop: int) -> Conditioned | None:
    """The usable leads between two samples, or None if there are none."""
    if signals is None:
        return None
    rows = usable_leads(signals[:, start:stop], fs).nonzero().flatten().tolist()
    return replace(condition(signals[rows, start:stop], fs), start_s=start / fs, rows=tuple(rows)) if rows else None
