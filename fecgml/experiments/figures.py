"""Figures for TensorBoard."""

import torch
from matplotlib.figure import Figure, SubplotParams
from torch import nn

from fecgml.data import Recording
from fecgml.extractors import Extraction
from fecgml.nn import ANFIS

TRACE_S = 4.0
# Fixed, since working them out takes longer than drawing.
MARGINS = SubplotParams(left=0.09, right=0.98, bottom=0.17, top=0.96, wspace=0.22, hspace=0.12)


def trace_figure(recording: Recording, result: Extraction) -> Figure:
    length = round(TRACE_S * result.fs)
    start = (result.waveform.shape[-1] - length) // 2
    times = torch.arange(start, start + length) / result.fs
    figure = Figure(figsize=(9, 4), subplotpars=MARGINS)
    raw, fetal = figure.subplots(2, 1, sharex=True)
    raw.plot(times, recording.abdominal[0, start : start + length], color="0.3", linewidth=0.7)
    fetal.plot(times, result.waveform[0, start : start + length].cpu(), linewidth=0.7, label="extracted")
    if recording.fetal_waveform is not None:
        fetal.plot(times, recording.fetal_waveform[0, start : start + length], linewidth=0.7, label="true")
    fetal.vlines(result.beats.cpu(), 0, 1, color="C3", alpha=0.3, transform=fetal.get_xaxis_transform(), label="beats")
    raw.set(ylabel="abdominal, µV")
    fetal.set(ylabel="fetal, µV", xlabel="time, s", xlim=(times[0], times[-1]))
    fetal.legend(loc="upper right", ncols=3)
    return figure


@torch.no_grad()
def membership_figures(model: nn.Module) -> dict[str, Figure]:
    """One figure for each ANFIS in the model."""
    figures = {}
    for name, system in model.named_modules():
        if isinstance(system, ANFIS) and system.consequents.ndim == 2:
            inputs = system.input_offset + system.input_scale * torch.linspace(
                -1, 1, 200, device=system.premises.device
            )
            figure = Figure(figsize=(4 * system.n_inputs, 2.8), subplotpars=MARGINS)
            for number, (values, degrees) in enumerate(
                zip(inputs.cpu(), system.degrees(inputs.mT).cpu(), strict=True), 1
            ):
                axes = figure.add_subplot(1, system.n_inputs, number, xlabel=f"input {number}", ylabel="degree")
                axes.plot(values, degrees.mT)
            figures[f"memberships/{name or 'model'}"] = figure
    return figures
