"""ANFIS as a canceller whose membership functions are learnt across subjects."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from fecgml.nn.anfis import ANFIS
from fecgml.nn.hybrid_learning import normal_equations, solve_consequents


def present_and_delayed(reference: Tensor, delay: int = 1) -> Tensor:
    """The two inputs of Martinek and Žídek: [..., time] → [..., time, 2]."""
    return torch.stack([reference, F.pad(reference, [delay, -delay])], -1)


class ANFISCanceller(nn.Module):
    """reference, leads [..., time] → the leads less what the reference explains.

    The path from the mother's heart to a lead is each record's own, so the consequents are solved for each
    record by least squares, which needs no labels. The premises are shared, and are what training changes.
    """

    def __init__(self, n_memberships: int = 5, membership: str = "gbell", ridge: float = 1e-9) -> None:
        super().__init__()
        self.anfis, self.ridge = ANFIS(2, n_memberships, membership), ridge
        self.anfis.consequents.requires_grad_(False)

    def forward(self, reference: Tensor, leads: Tensor) -> Tensor:
        lowest, highest = reference.amin(-1, keepdim=True), reference.amax(-1, keepdim=True)
        scaled = self.anfis.scaled(
            present_and_delayed((2 * reference - lowest - highest) / (highest - lowest).clamp(min=1e-20))
        )
        shares = self.anfis.shares(scaled, self.anfis.premises)
        # At the least-squares solution the error does not change with the consequents, so they need no gradient.
        gram, moment = normal_equations(scaled.detach(), shares.detach(), leads.detach())
        return leads - self.anfis.combine(
            scaled, shares, solve_consequents(gram, moment, 3, self.ridge).to(leads.dtype)
        )
