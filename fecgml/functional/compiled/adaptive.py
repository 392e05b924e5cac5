"""RLS and LMS, one sample at a time. `leads` are [..., lead, time] and `desired` [..., time], both in float64."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from torch import Tensor

from fecgml.functional.compiled.kernel import Kernel, row_numbers
from fecgml.functional.compiled.lanes import load, spread, store, summed

Array = np.ndarray
LANES, TAP_LANES = 4, 16


@Kernel
def _lattice(
    reference: Array, desired: Array, order: int, forgetting: float, delta: float, floor: float, errors: Array
) -> None:
    """A wavefront: at step n, stage m works on sample n − m, so the stages of a step are independent.

    Stage m lies in the lane m // depth of the vector m % depth. So each vector hands its results whole to the next,
    and only the last one's move over by a lane. `errors` [row, order, time] gets the highest orders.
    """
    (n_rows, length), n_kept, depth = desired.shape, errors.shape[1], -(-order // LANES)
    n_stages, width = depth * LANES, (depth + 1) * LANES
    stages = np.array([place // LANES + depth * (place % LANES) for place in range(n_stages)])
    results_at = np.array([(stage % depth + 1) * LANES + stage // depth for stage in range(order - n_kept, order)])
    # A stage idles until the wave reaches it, and its prior must not fade meanwhile.
    fading = np.minimum(forgetting ** (-1.0 * stages), 1e50)
    energy, forward_energy, cross = delta * fading * fading, delta * fading, np.zeros(n_stages)
    inverse, reflection, last_backward = 1 / energy, np.zeros(n_stages), np.zeros(n_stages)
    last_conversion, correlations = np.ones(n_stages), np.zeros((n_rows, n_stages))
    # The forward and backward errors, the conversion factor, and the residual of each row.
    stage_inputs = np.zeros((3 + n_rows, width))
    stage_inputs[2] = 1
    for step in range(length + order - 1):
        for line in range(np.uint64(3 + n_rows)):
            for lane in range(1, LANES):
                stage_inputs[line, lane] = stage_inputs[line, np.uint64(n_stages + lane - 1)]
        now = np.uint64(min(step, length - 1))
        stage_inputs[0, 0] = stage_inputs[1, 0] = reference[now]
        for row in range(np.uint64(n_rows)):
            stage_inputs[row + np.uint64(3), 0] = desired[row, now]
        for k in range(n_stages - LANES, -1, -LANES):
            f, b, gamma = (
                load(stage_inputs, k, LANES),
                load(stage_inputs, width + k, LANES),
                load(stage_inputs, 2 * width + k, LANES),
            )
            weighted, last_inverse = gamma * b, load(inverse, k, LANES)
            for row in range(n_rows):
                error, correlation = (
                    load(stage_inputs, (3 + row) * width + k, LANES),
                    load(correlations, row * n_stages + k, LANES),
                )
                store(stage_inputs, (3 + row) * width + k + LANES, error - b * correlation * last_inverse)
                store(correlations, row * n_stages + k, forgetting * correlation + weighted * error)
            last_b, shared, own_energy = (
                load(last_backward, k, LANES),
                load(cross, k, LANES),
                load(forward_energy, k, LANES),
            )
            faded = forgetting * load(energy, k, LANES) + floor
            new_energy, weighted_f = faded + weighted * b, load(last_conversion, k, LANES) * f
            new_inverse, new_shared = 1 / new_energy, forgetting * shared + weighted_f * last_b
            store(stage_inputs, k + LANES, f - last_b * load(reflection, k, LANES))
            store(stage_inputs, width + k + LANES, last_b - f * (shared / own_energy))
            store(stage_inputs, 2 * width + k + LANES, gamma * faded * new_inverse)
            store(forward_energy, k, forgetting * own_energy + weighted_f * f + floor)
            store(cross, k, new_shared)
            store(reflection, k, new_shared * last_inverse)
            store(energy, k, new_energy)
            store(inverse, k, new_inverse)
            store(last_backward, k, b)
            store(last_conversion, k, gamma)
        newest = step - (order - n_kept)  # the sample that the lowest of the kept orders has just finished
        for row in range(np.uint64(n_rows)):
            for kept in range(np.uint64(max(0, newest - length + 1)), np.uint64(max(0, min(n_kept, newest + 1)))):
                errors[row, kept, np.uint64(newest) - kept] = stage_inputs[
                    row + np.uint64(3), np.uint64(results_at[kept])
                ]


@Kernel
def _qr_update(
    newest_first: Array, n_leads: int, desired: Array, forgetting: float, delta: float, floor: float, errors: Array
) -> None:
    """Gentleman's QR update without square roots. It starts exactly from P = I / δ, and takes any regressors."""
    (n_rows, length), n_kept = desired.shape, errors.shape[1]
    n_taps = len(newest_first) - (length - 1) * n_leads - TAP_LANES
    width = -(-(n_taps + n_rows) // LANES) * LANES
    # The unit diagonal zeroes each tap once it is used, so whole vectors can be updated, whichever lane it is in.
    energies, factor, row_in = np.full(n_taps, delta), np.eye(n_taps, width), np.zeros(width)
    for time in range(length):
        newest = np.uint64((length - 1 - time) * n_leads)
        for tap in range(np.uint64(n_taps)):
            row_in[tap] = newest_first[newest + tap]
        for row in range(n_rows):
            row_in[n_taps + row] = desired[row, time]
        weight, kept, place = 1.0, 0, 0
        for tap in range(n_taps):
            value, faded = row_in[np.uint64(tap)], forgetting * energies[np.uint64(tap)] + floor
            energies[np.uint64(tap)] = energy = faded + weight * (value * value)
            share = weight / energy
            gain, weight = share * value, share * faded
            column = tap - tap % LANES
            while column < width:
                own = load(factor, place + column, LANES)
                rest = load(row_in, column, LANES) - value * own
                store(factor, place + column, own + gain * rest)
                store(row_in, column, rest)
                column += LANES
            place += width
            if tap == n_taps - 1 - (n_kept - 1 - kept) * n_leads:
                for row in range(n_rows):
                    errors[row, kept, time] = row_in[n_taps + row]
                kept += 1


@Kernel
def _least_mean_squares(
    newest_first: Array, n_leads: int, desired: Array, step: float, epsilon: float, errors: Array
) -> None:
    """Normalised if `epsilon` is positive."""
    n_rows, length = desired.shape
    n_taps = len(newest_first) - (length - 1) * n_leads - TAP_LANES
    width = -(-n_taps // TAP_LANES) * TAP_LANES
    weights, used = np.zeros((n_rows, width)), 1.0 * (np.arange(width) < n_taps)
    for time in range(length):
        first, gain = (length - 1 - time) * n_leads, step
        if epsilon > 0:
            power = spread(0.0, used, TAP_LANES)
            for tap in range(0, width, TAP_LANES):
                taps = load(newest_first, first + tap, TAP_LANES)
                power += taps * taps * load(used, tap, TAP_LANES)
            gain = step / (epsilon + summed(power))
        for row in range(n_rows):
            prediction = spread(0.0, used, TAP_LANES)
            for tap in range(0, width, TAP_LANES):
                prediction += load(weights, row * width + tap, TAP_LANES) * load(newest_first, first + tap, TAP_LANES)
            errors[row, 0, time] = error = desired[row, time] - summed(prediction)
            for tap in range(0, width, TAP_LANES):
                push = load(newest_first, first + tap, TAP_LANES) * load(used, tap, TAP_LANES) * gain
                store(weights, row * width + tap, load(weights, row * width + tap, TAP_LANES) + push * error)


def _newest_first(leads: Array, order: int) -> Array:
    """[lead, time] → one line in which the taps of any sample are adjacent, with room for a last load of lanes."""
    line = np.zeros((leads.shape[-1] + order - 1) * len(leads) + TAP_LANES)
    line[: leads.size].reshape(-1, len(leads))[:] = leads.T[::-1]
    return line


def _by_reference(leads: Tensor, desired: Tensor, errors: Tensor) -> Iterator[tuple[Array, Array, Array]]:
    """Each reference, the desired rows [row, time] that share it, and the place for their `errors`."""
    shape, length = errors.shape[:-2], desired.shape[-1]
    references, owners = (
        leads.detach().reshape(-1, *leads.shape[-2:]).numpy(),
        row_numbers(leads.shape[:-2], shape),
    )
    rows, places = (
        desired.detach().expand(*shape, -1).reshape(-1, length).numpy(),
        errors.view(-1, *errors.shape[-2:]).numpy(),
    )
    edges = [0, *(np.flatnonzero(np.diff(owners)) + 1), len(owners)]
    for first, last in pairwise(edges):
        yield references[owners[first]], np.ascontiguousarray(rows[first:last]), places[first:last]


def _errors_for(leads: Tensor, desired: Tensor, n_orders: int) -> Tensor:
    return desired.new_empty(*np.broadcast_shapes(leads.shape[:-2], desired.shape[:-1]), n_orders, desired.shape[-1])


def rls_errors(
    leads: Tensor,
    desired: Tensor,
    lowest: int,
    order: int,
    forgetting: float,
    delta: float,
    exact_start: int,
    prior_floor: float,
) -> Tensor:
    errors, length = _errors_for(leads, desired, order - lowest + 1), desired.shape[-1]
    settings = float(forgetting), float(delta), (1.0 - forgetting) * delta * prior_floor
    n_exact = length if leads.shape[-2] > 1 else min(length, exact_start) * (forgetting < 1)
    for reference, rows, place in _by_reference(leads, desired, errors):
        if n_exact < length:
            _lattice(reference[0], rows, order, *settings, place)
        if n_exact > 0:
            start = np.ascontiguousarray(rows[:, :n_exact])
            _qr_update(_newest_first(reference[:, :n_exact], order), len(reference), start, *settings, place)
    return errors


def lms_errors(leads: Tensor, desired: Tensor, order: int, step: float, epsilon: float) -> Tensor:
    errors = _errors_for(leads, desired, 1)
    for reference, rows, place in _by_reference(leads, desired, errors):
        _least_mean_squares(_newest_first(reference, order), len(reference), rows, float(step), float(epsilon), place)
    return errors.squeeze(-2)
