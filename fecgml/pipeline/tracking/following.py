"""Following two known hearts for a few more seconds, with filters that are fitted to their beats so far.

It names no source and weighs no doubt. So it holds only while both go on plainly, with their shapes and rhythms.
"""

import torch
from torch import Tensor

from fecgml.functional.sizes import n_samples
from fecgml.pipeline.beats import interval_changes, one_train
from fecgml.pipeline.cycles import align, cycle_model
from fecgml.pipeline.leads import Leads, with_signals
from fecgml.pipeline.tracking.odds import peaks_of
from fecgml.pipeline.tracking.priors import FETAL_QRS, MATERNAL_QRS, QRSPrior
from fecgml.pipeline.tracking.wiener import residual_wiener, wiener_trace

# Of the log of an interval. A premature or a missed beat makes more.
FETAL_CHANGE, MATERNAL_CHANGE = 0.1, 0.25
# A usual beat has a height of 1. The canceller takes much of one that falls on the mother's.
LEVELS, LEAST_MEAN_HEIGHT, MOST_HEIGHT = (0.5, 0.4, 0.3), 0.6, 2.0
EDGE_S = 0.25  # at the end of the leads, in which a complex may be cut


def is_steady(times: Tensor, most_change: float = FETAL_CHANGE) -> bool:
    """Of beats [beat]."""
    return len(times) > 2 and bool(interval_changes(times).abs().max() < most_change)


def _continued(leads: Leads, prior: QRSPrior, known: Tensor, most_change: float) -> Tensor | None:
    """The beats after the `known` ones. None unless the peaks over some level carry on the rhythm to the end."""
    wiener, end_s = residual_wiener(leads, prior), float(leads.duration_s) - EDGE_S
    reach = n_samples(0.06, wiener.fs)
    first = int(known[-1] * wiener.fs) + reach
    trace = wiener_trace(wiener, one_train(known))[:, first:]
    index = (peaks_of(trace, reach) & (trace > LEVELS[-1]))[0, 1:-1].nonzero()[:, 0] + 1
    before, height, after = trace[0, index - 1], trace[0, index], trace[0, index + 1]
    times = (first + index + (0.5 * (after - before) / (2 * height - before - after)).double()) / wiener.fs
    for level in LEVELS:
        is_beat = (height > level) & (times < end_s)
        train, heights = torch.cat([known[-2:], times[is_beat]]), height[is_beat]
        if is_steady(train, most_change) and end_s - train[-1] < (1 + most_change) * (train[-1] - train[-2]):
            is_like_known = heights.mean() > LEAST_MEAN_HEIGHT and heights.max() < MOST_HEIGHT
            return times[height > level] if is_like_known else None
    return None


def followed(leads: Leads, maternal: Tensor, fetal: Tensor) -> tuple[Tensor, Tensor] | None:
    """The later beats of both hearts in one window, from those [beat] that are known. None if there is any doubt."""
    if not leads.valid[..., int(min(maternal[-1], fetal[-1]) * leads.fs) :].any(1).all():
        return None
    both = with_signals(leads, torch.cat([leads.chest, leads.signals], 1))
    if (hers := _continued(both, MATERNAL_QRS, maternal, MATERNAL_CHANGE)) is None:
        return None
    mqrs = align(both.signals, leads.fs, one_train(torch.cat([maternal, hers])))
    residual = with_signals(leads, leads.signals - cycle_model(leads.signals, leads.fs, mqrs, 1))
    own = _continued(residual, FETAL_QRS, fetal, FETAL_CHANGE)
    return None if own is None else (hers, own)
