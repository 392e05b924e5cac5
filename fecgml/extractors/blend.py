"""A recording's waveform, which is made from those of its windows when it is first read."""

import threading
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from fecgml.arrays import as_tensor
from fecgml.cores import map_on_cores
from fecgml.pipeline.windows import Window, blend_into

MOST_WAITING = 20  # windows. Each holds on to its leads until it is blended.
Part = Tensor | Callable[[], Tensor]


def made(part: Part) -> Tensor:
    return part if isinstance(part, Tensor) else part()


class Blend:
    """A window that comes again replaces its first part."""

    def __init__(self, shape: torch.Size, fs: float, device: torch.device) -> None:
        self.shape, self.fs, self.device = shape, fs, device
        self._waiting, self._seams = dict[Window, tuple[list[int], Part]](), dict[Window, Tensor]()
        self._lock = threading.Lock()
        self._whole = None if device.type == "cpu" else torch.zeros(shape, device=device)

    def add(self, window: Window, rows: list[int], part: Part) -> None:
        self._waiting[window] = rows, part
        if isinstance(part, Tensor) or len(self._waiting) > MOST_WAITING:
            self.whole()

    def whole(self) -> Tensor:
        """[lead, time]"""
        with self._lock, torch.inference_mode(False), torch.no_grad():
            if self._whole is None:
                self._whole = torch.zeros(self.shape, device=self.device)
            if waiting := dict(self._waiting):
                parts = [part for _, part in waiting.values()]
                is_made = all(isinstance(part, Tensor) for part in parts)
                own = map(made, parts) if is_made else map_on_cores(made, parts, lambda _: True)
                for (window, (rows, _)), part in zip(waiting.items(), own, strict=True):
                    self._seams[window] = blend_into(self._whole, window, rows, part, self.fs, self._seams.get(window))
                    del self._waiting[window]
            return self._whole

    def __reduce__(self) -> tuple[Any, ...]:
        """It is stored and copied as the tensor."""
        return as_tensor, (self.whole(),)


class BlendedWhenRead:
    """A field of a dataclass that takes a tensor, an array or a `Blend`, and gives a tensor."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, instance: object, owner: type | None = None) -> Tensor:
        if instance is None:
            raise AttributeError(self.name)  # so the field has no default
        value: Tensor | Blend = vars(instance)[self.name]
        return value.whole() if isinstance(value, Blend) else value

    def __set__(self, instance: object, value: Tensor | Blend) -> None:
        vars(instance)[self.name] = value if isinstance(value, Blend) else as_tensor(value)
