"""SIGTERM as an exception, so that work ends as it does after Ctrl-C: at once, and with nothing half written."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

EXIT_STATUS = 128 + signal.SIGTERM


class Terminated(KeyboardInterrupt):
    pass


@contextmanager
def raising_on_sigterm() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    owner, received = os.getpid(), False

    def stop(*_: Any) -> None:
        nonlocal received
        if os.getpid() != owner:  # a forked worker
            os._exit(EXIT_STATUS)
        received = True
        raise Terminated

    before = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    except BaseException as error:
        if received and not isinstance(error, Terminated):  # a library has turned it into something else
            raise Terminated from error
        raise
    finally:
        signal.signal(signal.SIGTERM, before or signal.SIG_DFL)
