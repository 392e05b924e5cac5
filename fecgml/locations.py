"""Where the shipped configs and the user's data are."""

import os
from pathlib import Path

from platformdirs import user_cache_path


def shipped(folder: str) -> Path:
    """A folder that lies inside an installed package, and at the top of a checkout."""
    package = Path(__file__).parent
    return package / folder if (package / folder).is_dir() else package.parent / folder


def data_folder() -> Path:
    return Path(os.environ.get("FECGML_DATA") or user_cache_path("fecgml")).expanduser()
