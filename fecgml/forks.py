"""Copies of this process that take calls off its threads, which share Python's lock and so cannot fill many cores.

A fork only saves time. Whatever fails, warns or hangs in one is done again in this process, as if there were none.
"""

import gc
import io
import os
import pickle
import signal
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from typing import Any, NoReturn, Self, TypeVar

import numpy as np
import torch
from torch import Tensor

from fecgml.errors import is_switched_on

Result = TypeVar("Result")
LONGEST_CALL_S = 120.0  # after which a fork is taken to wait for a lock that another thread held when it was made


def may_fork() -> bool:
    """Only on Linux is it safe with the system's libraries, and only while no other thread is at work."""
    is_alone = [each for each in threading.enumerate() if not each.daemon] == [threading.current_thread()]
    return is_switched_on("FECGML_FORK") and sys.platform == "linux" and is_alone


def _tensor(values: np.ndarray) -> Tensor:
    return torch.from_numpy(values).clone()  # aligned as torch's own are, on which the last digit can depend


class _Pickler(pickle.Pickler):
    """What both processes hold goes by its number, and a view goes without the rest of its storage."""

    shared: Sequence[object]

    def persistent_id(self, value: Any) -> int | None:
        return next((number for number, each in enumerate(self.shared) if each is value), None)

    def reducer_override(self, value: Any) -> Any:
        return (_tensor, (value.numpy(force=True),)) if type(value) is Tensor else NotImplemented


class _Unpickler(pickle.Unpickler):
    shared: Sequence[object]

    def persistent_load(self, number: int) -> object:
        return self.shared[number]


class Forks:
    """Up to `count` of them, until the end of a `with` block. The `shared` objects must not change meanwhile."""

    def __init__(self, count: int = 0, shared: Sequence[object] = ()) -> None:
        self._shared, self._processes, self._idle = shared, dict[Connection, int](), deque[Connection]()
        with suppress(OSError), warnings.catch_warnings():  # the system may allow fewer
            warnings.simplefilter("ignore", DeprecationWarning)  # of threads that are idle
            for _ in range(count):
                ours, theirs = Pipe()
                with theirs:
                    if (process := os.fork()) == 0:
                        self._serve(theirs, [ours, *self._idle])
                self._processes[ours] = process
                self._idle.append(ours)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._idle.clear()
        while self._processes:
            connection, process = self._processes.popitem()
            with connection, suppress(OSError):
                os.kill(process, signal.SIGKILL)
                os.waitpid(process, 0)

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """In an idle fork, or else in this thread."""
        with suppress(Exception):
            connection = self._idle.popleft()
            connection.send_bytes(self._packed((function, arguments)))
            if connection.poll(LONGEST_CALL_S):
                reply = connection.recv_bytes()
                self._idle.append(connection)
                result: Result = self._unpacked(reply)  # an empty one fails here
                return result
        return function(*arguments)

    def _packed(self, value: object) -> bytes:
        pickler = _Pickler(stream := io.BytesIO(), pickle.HIGHEST_PROTOCOL)
        pickler.shared = self._shared
        pickler.dump(value)
        return stream.getvalue()

    def _unpacked(self, message: bytes) -> Any:
        unpickler = _Unpickler(io.BytesIO(message))
        unpickler.shared = self._shared
        return unpickler.load()

    def _serve(self, connection: Connection, parents_ends: list[Connection]) -> NoReturn:
        """It ends with its parent, and runs none of the parent's finalisers or signal handlers."""
        try:
            gc.freeze()
            for end in parents_ends:
                end.close()
            for number in signal.valid_signals():
                if callable(signal.getsignal(number)):
                    signal.signal(number, signal.SIG_DFL)
            _kept, sys.stderr = sys.stderr, io.StringIO()
            torch.set_num_threads(1)
            while True:
                request, reply = connection.recv_bytes(), b""
                with suppress(Exception), warnings.catch_warnings(record=True) as warned:
                    function, arguments = self._unpacked(request)
                    result = function(*arguments)
                    reply = b"" if warned else self._packed(result)
                connection.send_bytes(reply)
        finally:
            os._exit(0)
