"""Where the shipped configs, the user's data and the cache are."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path


def shipped(folder: str) -> Path:
    """A folder that lies inside an installed package, and at the top of a checkout."""
    package = Path(__file__).parent
    return package / folder if (package / folder).is_dir() else package.parent / folder


def data_folder() -> Path:
    return Path(os.environ.get("FECGML_DATA") or user_cache_path("fecgml")).expanduser()


def cache_folder(name: str) -> Path | None:
    """A folder for what can be made again: in FECGML_CACHE, the user's cache, or else a temporary one. None if none
    can be written."""
    roots = [Path(os.environ.get("FECGML_CACHE") or user_cache_path("fecgml") / "cache").expanduser()]
    with suppress(OSError, AttributeError):
        # What is cached is loaded as code, so in a folder that all can write it must be this user's alone.
        own = Path(tempfile.gettempdir(), f"fecgml-cache-{os.getuid()}")
        if not _is_writable(roots[0] / name):
            own.mkdir(mode=0o700, exist_ok=True)
            roots += [own] * (own.lstat().st_uid == os.getuid() and not own.lstat().st_mode & 0o077)
    return next((root / name for root in roots if _is_writable(root / name)), None)


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)
