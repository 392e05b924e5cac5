"""The network of `neural` and `hybrid`. Leads share weights and are pooled, so any number and order of them works.

Inside, tensors are [batch, channel, lead, time] with the channels last in memory, which a CPU convolves fastest.
"""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from fecgml.errors import require, require_choice
from fecgml.nn.levelling import local_level, whitened
from fecgml.nn.refit import Refit
from fecgml.nn.time_layers import Residual, TimeConvolution, unfolded

FS = 250.0
EVIDENCE_FS = 125.0
ANTI_ALIAS_HZ = 95.0
STRIDE = 32  # the length of an input is a multiple of this
USUAL_LOGIT = -2.6  # of a moment about which nothing is known


class _Recurrent(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.lstm = nn.LSTM(width, width // 2, batch_first=True, bidirectional=True)

    def forward(self, features: Tensor) -> Tensor:
        return features + self.lstm(features.squeeze(2).transpose(1, 2))[0].transpose(1, 2).unsqueeze(2)


class BeatNetwork(nn.Module):
    """leads [batch, lead, time] in µV at 250 Hz → fetal logits, maternal logits and the fetal waveform.

    The logits are [batch, time / 2] and peak at each R wave; the waveform is shaped like the leads. `maternal` is a
    canceller's estimate of the mother in each lead, or zeros. With `refit`, an adaptive stage improves that estimate,
    and is trained with the rest.

    Parameters
    ----------
    body
        `convolutional` or `recurrent`.
    width, depth
        The body's channels and layers.
    refit
        Whether to add the adaptive stage.
    """

    def __init__(self, body: str = "convolutional", width: int = 32, depth: int = 7, refit: bool = False) -> None:
        super().__init__()
        require_choice("body", body, ("convolutional", "recurrent"))
        require(width >= 4 and depth >= 1, f"width must be 4 or more and depth 1 or more, not {width} and {depth}.")
        self.refit = Refit() if refit else None
        self.filters = TimeConvolution(3, 3 * width // 4, 20, 2)
        self.each_lead = nn.Sequential(
            TimeConvolution(3 * width // 4, width, 6, 2),
            Residual(width, 3, 1),
            Residual(width, 3, 3),
            Residual(width, 3, 9),
        )
        self.pool = TimeConvolution(2 * width, width)
        self.body = nn.Sequential(
            TimeConvolution(width, 2 * width, 4, 2),
            *(
                _Recurrent(2 * width)
                if body == "recurrent"
                else Residual(2 * width, 3, (1, 2, 4, 8, 13, 27)[layer % 6])
                for layer in range(depth)
            ),
            TimeConvolution(2 * width, 2 * width),
        )
        self.beats = nn.Sequential(Residual(width, 3, 1), nn.ReLU(), TimeConvolution(width, 4, 3))
        self.wave = TimeConvolution(width, 8, 3)
        self.usual_logit = USUAL_LOGIT
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, leads: Tensor, maternal: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        rest, level, own, context = self._features(leads, maternal)
        fetal_logits, maternal_logits = self._logits(context)
        gate, rest_of_wave = unfolded(self.wave(F.relu(own + context)), 4).unbind(1)
        return fetal_logits, maternal_logits, gate.sigmoid() * rest + rest_of_wave * level

    def logits(self, leads: Tensor, maternal: Tensor) -> tuple[Tensor, Tensor]:
        """The first two outputs, without the cost of the waveform."""
        return self._logits(self._features(leads, maternal)[3])

    def _features(self, leads: Tensor, maternal: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        if self.refit is not None:
            maternal = self.refit(leads, maternal)
        rest = leads - maternal
        level = local_level(rest)
        levelled, white = rest / level, whitened(rest, level)
        inputs = torch.stack([levelled, white / local_level(white), (maternal / level / 4).asinh()], -1)
        # Compressed only after the linear filters, or her complex would distort one that coincides with it.
        own = self.each_lead(self.filters(inputs.permute(0, 3, 1, 2), compress=True))
        by_lead = own.permute(0, 2, 3, 1)  # as it lies in memory
        pooled = torch.cat([by_lead.mean(1, keepdim=True), by_lead.amax(1, keepdim=True)], -1).relu_()
        pooled = self.pool(pooled.permute(0, 3, 1, 2))
        return rest, level, own, pooled + unfolded(self.body(pooled), 2)

    def _logits(self, context: Tensor) -> tuple[Tensor, Tensor]:
        logits = unfolded(self.beats(context), 2).squeeze(2) + self.usual_logit
        logits = F.avg_pool1d(logits, 3, 1, 1, count_include_pad=False)  # one maximum for each beat
        return logits.select(1, 0), logits.select(1, 1)
