"""The stages in their order: machines, maternal detection, cancellation, fetal detection, roles, quality."""

import torch
from torch import Tensor, nn

from fecgml import limits
from fecgml.pipeline.beats import (
    Beats,
    is_beat,
    kept,
    n_beats,
    no_beats,
    put_beats,
    take_beats,
    with_confidence,
)
from fecgml.pipeline.contract import check_beats, check_leads, check_waveform
from fecgml.pipeline.cycles import cycle_model
from fecgml.pipeline.hearts import Hearts
from fecgml.pipeline.leads import Leads, put_windows, take_windows
from fecgml.pipeline.preprocessing import Preprocessor
from fecgml.pipeline.quality import Quality, status
from fecgml.pipeline.quality.confidence import doubted
from fecgml.pipeline.quality.gaps import reported, visibility_of
from fecgml.pipeline.quality.support import has_mother
from fecgml.pipeline.rows import put, rows_where, take
from fecgml.pipeline.sources import MachineSearch, MotherSearch, Roles, Sources, naming
from fecgml.pipeline.sources.machines import (
    Machines,
    doubted_while_running,
    follows_a_machine,
    tracked_machines,
    while_running,
    without_machine,
)
from fecgml.pipeline.sources.memory import are_alike, probabilities_of
from fecgml.pipeline.sources.mother import may_be_fetal
from fecgml.pipeline.sources.roles import confident_times, maternal_times
from fecgml.pipeline.sources.tracked import Tracked, put_tracked, put_with_choices, take_tracked
from fecgml.pipeline.sources.twins import TwinSearch
from fecgml.pipeline.tracking.priors import FETAL_QRS, QRSPrior


def _flags(windows: Tensor, leads: Leads) -> Tensor:
    return torch.zeros_like(leads.duration_s, dtype=torch.bool).index_fill(0, windows, True)


def _apart(both: Tensor, leads: Leads, fetal: Beats, twin: Beats) -> tuple[Tensor, Tensor]:
    """The waveform of the first fetus, and that of the second."""
    first, second = [(both - cycle_model(both, leads.fs, other.times, 0)) * leads.valid for other in [twin, fetal]]
    return first, second


class Pipeline(nn.Module):
    """Finds both hearts in a batch of windows that its `preprocessor` made.

    Parameters
    ----------
    maternal_detector, detector
        Each maps `(leads, maternal)` to `Beats`. The first gets the uncancelled leads and no beats.
    canceller
        Maps `(leads, maternal)` to the `Leads` without the mother.
    waveform
        Maps `(residual, maternal, fetal)` to the fetal ECG [batch, lead, time]. Without it there is none.
    referee
        For a detector that gives no confidence: a second one, whose beats give theirs to those that match.
    encoder
        Maps the leads to leads with `features`, for stages that share one network.
    swaps_hearts
        Whether to try again with the roles swapped where the heart that was taken for the mother's looks fetal.
    cancels_in_leads
        False if the canceller's residual is in other signals than the leads. A lone fetus is then not looked for.
    quality
        The stage that decides which beats are reported.
    steady_is_machine
        Whether a source that keeps time like a clock is cancelled. False is for synthetic fetuses at a fixed rate.
    """

    prior: QRSPrior

    def __init__(
        self,
        maternal_detector: nn.Module,
        canceller: nn.Module,
        detector: nn.Module,
        waveform: nn.Module | None = None,
        referee: nn.Module | None = None,
        encoder: nn.Module | None = None,
        quality: Quality | None = None,
        swaps_hearts: bool = True,
        cancels_in_leads: bool = True,
        steady_is_machine: bool = True,
    ) -> None:
        super().__init__()
        self.preprocessor, self.encoder = Preprocessor(), encoder
        self.maternal_detector, self.canceller, self.detector = maternal_detector, canceller, detector
        self.quality, self.roles = quality or Quality(), Roles()
        self.referee = detector if referee is None and self.quality.keep_all else referee
        self.machine_search, self.mother_search = MachineSearch(self.roles), MotherSearch(self.roles)
        self.twin_search, self.prior = TwinSearch(), FETAL_QRS
        self.waveform, self.swaps_hearts = waveform, swaps_hearts
        self.waveform_needs_mother = bool(getattr(waveform, "needs_mother", True))
        self.cancels_in_leads, self.steady_is_machine = cancels_in_leads, steady_is_machine
        self.fewest_beats = 2 * limits.FEWEST_BEATS  # that are trusted, for a window to count as showing a heart

    def forward(self, leads: Leads, twins: bool = False, known: Sources | None = None, defers: bool = False) -> Hearts:
        """With `twins`, a second fetus is searched for in every window, and not only where there is a hint of one.

        The `known` sources, from other windows of the same recording, help to decide the roles. If it `defers`, the
        waveform of a single fetus is left `unmade`.
        """
        tracked, machines = self._without_machines(leads, known)
        tracked, machines, too_steady = self._with_steady_fetus(leads, tracked, machines)
        fetal, is_alone = self._trusted(tracked)
        uncancelled = machines.masked_fill(~too_steady.view(-1, 1, 1), torch.nan)
        fetal = doubted_while_running(fetal, uncancelled)
        doubt = torch.where(too_steady, naming.TOO_STEADY, naming.doubt_of(tracked.fetal, fetal, tracked.probabilities))
        fetal, twin, is_twin_suspected = self._with_twin(tracked, fetal, twins, uncancelled)
        arguments = tracked.residual, tracked.maternal, fetal, is_alone
        waveform: Tensor | None = None
        twin_waveform: Tensor | None = None
        if twin is not None or not defers:
            waveform = self.waveform_of(*arguments)
        if twin is not None and waveform is not None:
            waveform, twin_waveform = _apart(waveform, tracked.residual, fetal, twin)
        return Hearts(
            reported(self._own_beats(tracked, fetal), leads),
            reported(kept(tracked.maternal, has_mother(tracked.maternal).unsqueeze(-1)), leads),
            waveform,
            tracked.residual.choices,
            is_alone,
            no_beats(leads.signals) if twin is None else reported(twin, leads),
            twin_waveform,
            is_twin_suspected & ~too_steady,
            Sources(tracked.sources.signatures * ~too_steady.view(-1, 1, 1, 1), tracked.sources.evidence),
            machines,
            doubt,
            visibility_of(tracked.residual, tracked.maternal.times, self.prior),
            arguments if defers and twin is None else None,
        )

    def _without_machines(self, leads: Leads, known: Sources | None) -> tuple[Tracked, Tensor]:
        """The hearts, and the machines that were cancelled to find them."""
        if not self.steady_is_machine:
            return self._both_hearts(leads, known, False), leads.duration_s.new_full(
                [leads.signals.shape[0], 1, 3], torch.nan
            )
        leads, alike = self.machine_search(leads)
        tracked = self._both_hearts(leads, known, True)
        leads, tracked, bursts = self._tracked_again(leads, tracked, self.machine_search.bursts(leads, tracked), known)
        leads, tracked, followed = self._tracked_again(leads, tracked, tracked_machines(tracked), known)
        machines = torch.cat([alike, bursts, followed], 1)
        is_leftover = follows_a_machine(confident_times(tracked.fetal), machines).unsqueeze(-1)
        fetal = with_confidence(tracked.fetal, tracked.fetal.confidence * ~is_leftover)
        return Tracked(tracked.residual, tracked.maternal, fetal, tracked.sources, tracked.probabilities), machines

    def _tracked_again(
        self, leads: Leads, tracked: Tracked, found: Machines, known: Sources | None
    ) -> tuple[Leads, Tracked, Tensor]:
        """The leads and the hearts without the machines that were `found`, and those machines' spans."""
        spans = leads.duration_s.new_full([leads.signals.shape[0], 1, 3], torch.nan)
        if found.windows.shape[0] == 0:
            return leads, tracked, spans
        cleaned = without_machine(take_windows(leads, found.windows), found.pulses, found.heart)
        tracked = put_tracked(tracked, found.windows, self._both_hearts(cleaned, known, True))
        return put_windows(leads, found.windows, cleaned), tracked, put(spans, found.windows, found.spans.unsqueeze(1))

    def _with_steady_fetus(self, leads: Leads, tracked: Tracked, machines: Tensor) -> tuple[Tracked, Tensor, Tensor]:
        """Where no fetus is left while a machine runs, that may have been the fetus. If it looks like one, its beats
        are kept. They are trusted if the fetus has the same complex at other times, and it then is no machine.

        Also gives `machines` again, and the windows [batch] that hold beats too steady to trust.
        """
        named = naming.by_role(tracked.fetal, tracked.probabilities)
        beside = doubted(named, ~while_running(named.times, machines, 0.0))
        windows = rows_where(is_beat(machines[:, :, 0]).any(-1) & (naming.n_trusted(beside) < self.fewest_beats))
        if windows.shape[0] == 0:
            return tracked, machines, _flags(windows, leads)
        own = take_windows(leads, windows)
        again = self._both_hearts(own, None, False)
        fetal = self._trusted(again)[0]
        steady = doubted(fetal, ~while_running(fetal.times, take(machines, windows), 0.0))
        sources = self.roles(own, maternal_times(again.maternal), confident_times(steady), False)
        rows = rows_where(naming.n_trusted(steady) >= self.fewest_beats)
        had_fetus = take(naming.n_trusted(named), windows) >= self.fewest_beats
        is_alike = are_alike(sources.signatures[:, 1], take(tracked.sources.signatures, windows)[:, 1])
        same = take(windows, rows_where(had_fetus & is_alike))
        if rows.shape[0] > 0:
            tracked = put_tracked(tracked, take(windows, rows), take_tracked(again, rows))
        is_kept, is_same = _flags(take(windows, rows), leads), _flags(same, leads)
        return tracked, machines.masked_fill((is_kept & is_same).view(-1, 1, 1), torch.nan), is_kept & ~is_same

    def _both_hearts(self, leads: Leads, known: Sources | None, steady_is_machine: bool) -> Tracked:
        """Both hearts, after a second attempt where the one that was cancelled is not the mother's."""
        if torch.jit.is_scripting():
            # Such a call is not inlined. TorchScript would else optimise a copy for each caller, which takes minutes.
            return torch.jit._awaitable_wait(torch.jit._awaitable(self._both_attempts, leads, known, steady_is_machine))
        return self._both_attempts(leads, known, steady_is_machine)

    def _both_attempts(self, leads: Leads, known: Sources | None, steady_is_machine: bool) -> Tracked:
        if self.encoder is not None:
            leads = self.encoder(leads)
        maternal = self.maternal_detector(leads, no_beats(leads.signals))
        if not torch.jit.is_scripting():
            check_beats(maternal, leads, self.maternal_detector)
        tracked = self._fetus_in(self._cancelled(leads, maternal), leads, maternal, known, steady_is_machine)
        windows = rows_where(may_be_fetal(tracked, self.fewest_beats))
        if windows.shape[0] == 0:
            return tracked
        leads = take_windows(leads, windows)
        mother, is_alone = self.mother_search(leads, take_tracked(tracked, windows), known, steady_is_machine)
        swapped = rows_where((n_beats(mother.times) > 0) & self.swaps_hearts)
        if swapped.shape[0] > 0:
            own, maternal = take_windows(leads, swapped), take_beats(mother, swapped)
            second = self._fetus_in(self._cancelled(own, maternal), own, maternal, known, steady_is_machine)
            tracked = put_tracked(tracked, take(windows, swapped), second)
        lone = rows_where(is_alone & self._may_be_alone(leads))
        if lone.shape[0] > 0:
            own = take_windows(leads, lone)
            second = self._fetus_in(own, own, no_beats(own.signals), known, steady_is_machine)
            tracked = put_tracked(tracked, take(windows, lone), second)
        return tracked

    def _may_be_alone(self, leads: Leads) -> bool:
        """Chest leads would have shown the mother."""
        return self.cancels_in_leads and leads.chest.shape[1] == 0

    def _cancelled(self, leads: Leads, maternal: Beats) -> Leads:
        residual = self.canceller(leads, maternal)
        if not torch.jit.is_scripting():
            check_leads(residual, leads, self.canceller)
        return residual

    def _fetus_in(
        self, residual: Leads, leads: Leads, maternal: Beats, known: Sources | None, steady_is_machine: bool
    ) -> Tracked:
        if torch.jit.is_scripting():
            fetal = torch.jit._awaitable_wait(torch.jit._awaitable(self._tracked, residual, maternal))
        else:
            fetal = self._tracked(residual, maternal)
        sources = self.roles(leads, maternal_times(maternal), confident_times(fetal), steady_is_machine)
        return Tracked(residual, maternal, fetal, sources, probabilities_of(sources, known))

    def _trusted(self, tracked: Tracked) -> tuple[Beats, Tensor]:
        """The fetal beats that are reported, and in which windows [batch] they are the only heart's."""
        named = naming.by_role(tracked.fetal, tracked.probabilities)
        is_alone = (n_beats(tracked.maternal.times) == 0) & (naming.n_trusted(named) >= limits.FEWEST_BEATS)
        if not self._may_be_alone(tracked.residual):  # in TorchScript, `& False` would give integers
            is_alone = torch.zeros_like(is_alone)
        fetal, lone = self.quality(named, tracked.maternal), rows_where(is_alone)
        if lone.shape[0] > 0:
            own = self.quality(take_beats(named, lone), take_beats(tracked.maternal, lone), True)
            fetal = put_with_choices(fetal, lone, own)
        return fetal, is_alone

    def _with_twin(
        self, tracked: Tracked, fetal: Beats, asked_for: bool, machines: Tensor
    ) -> tuple[Beats, Beats | None, Tensor]:
        """The first fetus; the second, if any window has one; and `is_twin_suspected`."""
        pair = self.twin_search(tracked.residual, tracked.maternal, fetal, asked_for)
        is_suspected = _flags(pair.windows, tracked.residual).index_copy(0, pair.windows, pair.is_suspected)
        if pair.windows.shape[0] == 0:
            return fetal, None, is_suspected
        maternal = take_beats(tracked.maternal, pair.windows)
        # If it is unclear whether the first is a fetus at all, that doubt stays with both.
        unclear = take(fetal.confidence, pair.windows).amax(-1, keepdim=True) < status.TRUSTED
        first, second = [
            doubted_while_running(doubted(self.quality(each, maternal), unclear), take(machines, pair.windows))
            for each in [pair.first, pair.second]
        ]
        twin = put_beats(no_beats(tracked.residual.signals), pair.windows, second)
        return put_with_choices(fetal, pair.windows, first), twin, is_suspected

    def waveform_of(self, residual: Leads, maternal: Beats, fetal: Beats, is_alone: Tensor) -> Tensor | None:
        """[batch, lead, time], if there is such a stage."""
        if self.waveform is None:
            return None
        else:  # TorchScript leaves this branch out where there is no such stage
            waveform = self.waveform(residual, maternal, fetal)
            if not torch.jit.is_scripting():
                check_waveform(waveform, residual, self.waveform)
            if self.waveform_needs_mother:
                waveform = torch.where(is_alone.view(-1, 1, 1), residual.wide, waveform)
            return waveform * residual.valid

    def _own_beats(self, tracked: Tracked, fetal: Beats) -> Beats:
        """Where a referee found the `fetal` beats, the detector's own take their place, with their confidences."""
        if self.referee is not None:
            return self.quality.transfer_confidence(self._detected(tracked.residual, tracked.maternal), fetal)
        return fetal

    def _tracked(self, residual: Leads, maternal: Beats) -> Beats:
        """The beats whose role and confidence are decided."""
        if self.referee is not None:
            return self.referee(residual, maternal)
        return self._detected(residual, maternal)

    def _detected(self, residual: Leads, maternal: Beats) -> Beats:
        fetal = self.detector(residual, maternal)
        if not torch.jit.is_scripting():
            check_beats(fetal, residual, self.detector)
        return fetal
