"""Finding machines, and cancelling their pulses as the mother's beats are cancelled."""

import torch
from torch import Tensor, nn

from fecgml.functional import moving_average
from fecgml.nn import roles
from fecgml.pipeline.beats import n_beats, nearest, no_beats, put_beats, take_beats
from fecgml.pipeline.cycles import cycle_model
from fecgml.pipeline.detection.maternal import MaternalViterbiDetector
from fecgml.pipeline.leads import Leads, leads_from, put_windows, take_windows, tensors_of, with_signals
from fecgml.pipeline.levels import nonzero, typical_level
from fecgml.pipeline.rows import put, rows_where, take
from fecgml.pipeline.sources.clock import Comb, best_comb, pulses_of
from fecgml.pipeline.sources.memory import probabilities_of
from fecgml.pipeline.sources.roles import Roles, heard, surer_half
from fecgml.pipeline.sources.tracked import Tracked

# Of a comb. Few real hearts reach it, and few machines of half a fetal complex stay under it.
LEAST_PROMINENCE = 14.0


def _cancelled(signals: Tensor, fs: float, pulses: Tensor, maternal: Tensor) -> tuple[Tensor, Tensor]:
    """The mother, and what is left without her and the machine. She is set aside while the machine is fitted."""
    mother = cycle_model(signals - cycle_model(signals, fs, pulses, 0), fs, maternal, 1)
    rest = signals - mother
    rest = rest - cycle_model(rest, fs, pulses, 4)
    return mother, rest - cycle_model(rest, fs, pulses, 1)  # sharp pulses lose some height when they are placed


def without_machine(leads: Leads, pulses: Tensor, maternal: Tensor) -> Leads:
    """Pulses that differ from each other leave noise that repeats. For finding beats, that is turned down too."""
    fs, n_leads = leads.fs, leads.signals.shape[1]
    mother, rest = _cancelled(torch.cat([leads.signals, leads.chest], 1), fs, pulses, maternal)
    power = moving_average(cycle_model(rest.square(), fs, pulses, 0), 5)
    usual = typical_level(moving_average(rest.square(), 50)[:, :, ::25])
    narrow = mother + rest * (2 * usual / nonzero(power)).clamp(max=1)
    mother, rest = _cancelled(torch.cat([leads.wide, leads.wide_chest], 1), fs, pulses, maternal)
    wide = mother + rest
    signals = [narrow[:, :n_leads], narrow[:, n_leads:], narrow[:, :n_leads], wide[:, :n_leads], wide[:, n_leads:]]
    return leads_from(signals + tensors_of(leads)[5:], fs)


def tracked_machines(tracked: Tracked) -> tuple[Tensor, Tensor, Tensor]:
    """The windows in which a detector has followed a machine; its train in each; and the other source's."""
    is_machine = tracked.probabilities[:, :, roles.MACHINE] > 0.5
    windows = rows_where(is_machine.any(-1))
    if windows.shape[0] == 0:
        return windows, tracked.fetal.times[:0], tracked.maternal.times[:0]
    first, second = take_beats(tracked.maternal, windows), take_beats(tracked.fetal, windows)
    swapped = rows_where(~take(is_machine, windows)[:, 1])
    pulses, other = (
        put_beats(second, swapped, take_beats(first, swapped)),
        put_beats(first, swapped, take_beats(second, swapped)),
    )
    return windows, surer_half(pulses), surer_half(other)


def span_of(pulses: Tensor, rate_hz: Tensor) -> Tensor:
    """[batch, 3]: the rate in Hz, and the times of the first and the last pulse."""
    return torch.stack([rate_hz, pulses[:, 0], pulses.nan_to_num().amax(-1)], -1)


def while_running(times: Tensor, spans: Tensor, margin_s: float = 2.0) -> Tensor:
    """[batch, slot]: the beats during any of the machines. The first and last pulses of one are easily missed."""
    times = times.unsqueeze(1)
    return ((times >= spans[:, :, 1:2] - margin_s) & (times <= spans[:, :, 2:] + margin_s)).any(1)


def follows_a_machine(times: Tensor, spans: Tensor, least_share: float = 0.7) -> Tensor:
    """[batch]: a train keeps one phase of a machine's cycle while that runs, so it is what is left of the pulses."""
    times, rate_hz = times.unsqueeze(1), spans[:, :, :1]
    inside = (times >= spans[:, :, 1:2]) & (times <= spans[:, :, 2:])
    phases = (2 * torch.pi * rate_hz * times).nan_to_num()
    resultant = torch.hypot((phases.cos() * inside).sum(-1), (phases.sin() * inside).sum(-1))
    return (resultant > least_share * n_beats(times).clamp(min=4)).any(-1)


def later_by(spans: Tensor, seconds: float) -> Tensor:
    return torch.cat([spans[:, :1], spans[:, 1:] + seconds], -1)


def merged_machines(spans: Tensor, longest_break_s: float = 10.0) -> Tensor:
    """The `span_of` machines [n, 3] in windows that follow each other, as one for each machine. NaN rows drop out."""
    merged: list[list[float]] = []
    rows: list[list[float]] = spans[~spans[:, 0].isnan()].double().tolist()
    for row in rows:
        rate_hz, start_s, end_s, is_new = row[0], row[1], row[2], True
        for known in merged:
            ratio = known[0] / rate_hz  # what is left of a machine may repeat at a fraction of its rate
            if (
                is_new
                and abs(ratio / max(1.0, float(int(ratio + 0.5))) - 1) < 0.01
                and start_s < known[2] + longest_break_s
            ):
                known[1], known[2], is_new = min(known[1], start_s), max(known[2], end_s), False
        if is_new:
            merged.append(row)
    return torch.tensor(merged, dtype=torch.float64, device=spans.device).view(-1, 3)


class MachineSearch(nn.Module):
    """Takes the sources that repeat by a clock in turn, and cancels those that `roles` calls machines."""

    def __init__(self, roles: Roles, most_sources: int = 3) -> None:
        super().__init__()
        self.roles, self.maternal_detector = roles, MaternalViterbiDetector()
        self.most_sources, self.least_prominence = most_sources, LEAST_PROMINENCE

    def forward(self, leads: Leads) -> tuple[Leads, Tensor]:
        """The leads without the machines, and `span_of` each: [batch, machine, 3], with NaN where there is none."""
        none = leads.duration_s.new_full([leads.signals.shape[0], 3], torch.nan)
        spans, searched = [none for _ in range(self.most_sources)], leads.signals
        windows = torch.arange(searched.shape[0], device=searched.device)
        for turn in range(self.most_sources):
            comb = best_comb(searched, leads.fs)
            rows = rows_where(comb.prominence >= self.least_prominence)
            if rows.shape[0] == 0:
                break
            comb = Comb(take(comb.rate_hz, rows), take(comb.prominence, rows), take(comb.traces, rows))
            windows = take(windows, rows)
            own, searched = take_windows(leads, windows), take(searched, rows)
            pulses = pulses_of(comb, leads.fs, own.duration_s)
            # A steady heart stays in the leads, but must not hide a fainter machine from the next turn.
            searched = searched - cycle_model(searched, leads.fs, pulses, 2)
            rough = with_signals(own, own.signals - cycle_model(own.signals, leads.fs, pulses, 0))
            maternal = heard(self.maternal_detector(rough, no_beats(own.signals)))
            sources = self.roles(own, maternal, pulses)
            # A heart that follows the breath can keep time with every third or fourth beat.
            is_hers = (nearest(pulses, maternal)[0] < 0.06).sum(-1) > 0.8 * n_beats(pulses)
            rows = rows_where((probabilities_of(sources, None)[:, 1, roles.MACHINE] > 0.5) & ~is_hers)
            if rows.shape[0] > 0:
                cleaned = without_machine(take_windows(own, rows), take(pulses, rows), take(maternal, rows))
                leads, searched = put_windows(leads, take(windows, rows), cleaned), put(searched, rows, cleaned.signals)
                spans[turn] = put(none, take(windows, rows), take(span_of(pulses, comb.rate_hz), rows))
        return leads, torch.stack(spans, 1)
