"""The probability that a beat is right, learnt from measured signal qualities."""

import torch
from torch import Tensor, nn

QUALITIES = (
    "the tracker's log-odds",
    "the tracker's probability over 15 s",
    "the network's logit",
    "how well the network hears the beats on the worse side",
    "how well the network hears the beats over 15 s",
    "the Wiener filter's odds",
    "the filter's odds on the worse side",
    "the filter's odds over 15 s",
    "how much every other beat is heard less",
    "the change of interval",
    "how common the interval is",
    "whether the mother's complex covers it",
    "the beats' height over the filter's noise",
    "whether the review replaced the train",
    "the shortness of the window",
)


class BeatConfidence(nn.Module):
    """qualities [..., quality] → the log-odds that the beat is right. Untrained, it follows the network's hearing."""

    mean: Tensor
    spread: Tensor

    def __init__(self, hidden: int = 16) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(len(QUALITIES)))
        self.register_buffer("spread", torch.ones(len(QUALITIES)))
        with torch.random.fork_rng([]):  # building an extractor must not move a user's random numbers
            torch.default_generator.manual_seed(0)
            self.direct, self.hidden = nn.Linear(len(QUALITIES), 1), nn.Linear(len(QUALITIES), hidden)
            self.output = nn.Linear(hidden, 1, bias=False)
        with torch.no_grad():
            self.output.weight.zero_()
            self.direct.weight.zero_()[0, 4] = 8.0
            self.direct.bias.fill_(-2.0)

    def forward(self, qualities: Tensor) -> Tensor:
        standard = (qualities - self.mean) / self.spread
        return (self.direct(standard) + self.output(self.hidden(standard).tanh())).squeeze(-1)
