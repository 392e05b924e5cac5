"""Errors that a user can mend. Each message names the cause and the cure."""

import os
import sysconfig
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path


class InputError(ValueError):
    """A file or signal cannot be used. Commands exit with 1."""


class SettingError(ValueError):
    """A name, flag or setting is wrong. Commands exit with 2."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> SettingError:
    choices = list(known)
    close = get_close_matches(str(name), choices, n=1)
    guess = f" Did you mean {close[0]!r}?" if close else ""
    return SettingError(f"there is no {kind} {name!r}.{guess} Choose from: {', '.join(choices)}.")


def require(condition: object, message: str) -> None:
    if not condition:
        raise SettingError(message)


def require_choice(kind: str, name: object, known: Iterable[str]) -> None:
    choices = list(known)
    if name not in choices:
        raise unknown_name(kind, name, choices)


def is_switched_on(variable: str) -> bool:
    """A switch in the environment, which is on unless it is 0. Any value but 0 and 1 is refused."""
    if (switch := os.environ.get(variable) or "1") not in ("0", "1"):
        raise SettingError(f"{variable} must be 0 or 1, not {switch!r}.")
    return switch == "1"


def one_line(error: BaseException) -> str:
    """The message of any error on one line; the type is added where the message was not written for users."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    text = " ".join(str(error).split())
    return text if isinstance(error, InputError | SettingError) else f"{type(error).__name__}: {text}{_place(error)}"


def _place(error: BaseException) -> str:
    """The last line of a user's own code that the error came through."""
    ours = (str(Path(__file__).parent), *sysconfig.get_paths().values(), "<")
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(ours)]
    return f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Turn whatever a parser raises on a damaged file into an error that names the file."""
    try:
        yield
    except (InputError, SettingError):
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or one_line(error)}. Check the file.") from error
    except Exception as error:
        raise InputError(f"{path} is damaged ({one_line(error)}). Copy or export it again.") from error
