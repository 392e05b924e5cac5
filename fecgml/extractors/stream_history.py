"""What a stream remembers beyond the seconds that its pipeline sees."""

import math
from collections import deque

import torch
from torch import Tensor

from fecgml.extractors.joining import Findings, gaps_in
from fecgml.extractors.result import Gap, Interference
from fecgml.limits import GAP_STEP_S
from fecgml.pipeline.sources.machines import later_by, merged_machines
from fecgml.pipeline.sources.memory import Sources, joined_sources
from fecgml.pipeline.windows import SEAM_S

MEMORY_S = 600.0
MOST_RUNS = 150  # whose sources are kept


class History:
    """The last ten minutes' beats, noise and machines, and the latest sources."""

    def __init__(self) -> None:
        self.fetal, self.maternal = torch.zeros(2, 0, dtype=torch.float64), torch.zeros(0, dtype=torch.float64)
        self.machines, self.sources = torch.zeros(0, 3, dtype=torch.float64), deque[Sources](maxlen=MOST_RUNS)
        self.visibility, self.n_blocks, self.until_s = torch.zeros(3, 0), 0, 0.0

    def known(self) -> Sources | None:
        return joined_sources(list(self.sources)) if self.sources else None

    def add(self, beats: Tensor, found: Findings | None, start_s: float, until_s: float) -> None:
        """The new `beats` [2, beat] up to `until_s`, and what else a run found in the window from `start_s` on."""
        self.n_blocks = self.n_blocks or round(start_s / GAP_STEP_S)  # a short history never saw the first seconds
        blocks = torch.arange(self.n_blocks, int(until_s / GAP_STEP_S))
        visibility, mqrs = torch.ones(3, len(blocks)), self.maternal[:0]
        if found is not None and found.visibility is not None and found.machines is not None:
            own = (blocks - round(start_s / GAP_STEP_S)).clamp(0, found.visibility.shape[-1] - 1)
            visibility, mqrs = found.visibility[:, own], found.mother.times + start_s
            self.machines = merged_machines(torch.cat([self.machines, later_by(found.machines, start_s)]))
            self.sources.extend([found.sources] if found.sources else [])
        self.visibility = torch.cat([self.visibility, visibility], -1)[:, -round(MEMORY_S / GAP_STEP_S) :]
        self.n_blocks += len(blocks)
        self.add_beats(beats, mqrs, until_s)

    def add_beats(self, beats: Tensor, mqrs: Tensor, until_s: float) -> None:
        """Beats alone. The next run adds how well they showed."""
        last_s = float(self.maternal[-1]) if len(self.maternal) else -math.inf
        is_new = (mqrs > max(self.until_s - SEAM_S, last_s + 1.6 * SEAM_S)) & (mqrs <= until_s)
        fetal, maternal = torch.cat([self.fetal, beats], -1), torch.cat([self.maternal, mqrs[is_new]])
        self.until_s, since_s = until_s, until_s - MEMORY_S
        self.fetal, self.maternal = fetal[:, fetal[0] > since_s], maternal[maternal > since_s]
        self.machines = self.machines[self.machines[:, 2] > since_s]

    def gaps(self) -> tuple[Gap, ...]:
        start_s = (self.n_blocks - self.visibility.shape[-1]) * GAP_STEP_S
        gaps = gaps_in(self.visibility, self.fetal[0] - start_s, self.fetal[1], self.maternal - start_s)
        return tuple(Gap(event, round(first + start_s, 3), round(last + start_s, 3)) for event, first, last in gaps)

    def interference(self) -> tuple[Interference, ...]:
        return tuple(map(Interference._make, self.machines.round(decimals=3).tolist()))
