"""Reading WFDB annotation files."""

from pathlib import Path

import numpy as np

from fecgml.errors import InputError

BEAT_SYMBOLS = set("NLRBAaJSVrFejnE/fQ?")


def read_annotation(path: Path) -> tuple[np.ndarray, float | None]:
    """The beats of an annotation file in samples, and the rate if the file or a header beside it states one."""
    import wfdb  # slow to import

    content = path.read_bytes()
    if len(content) % 2 or not content.endswith(b"\0\0"):
        raise InputError(f"{path} is truncated, or is not a WFDB annotation file. Copy it again.")
    annotation = wfdb.rdann(str(path.absolute().with_suffix("")), path.suffix[1:])
    is_beat = np.array([symbol in BEAT_SYMBOLS for symbol in annotation.symbol], bool)
    return annotation.sample[is_beat], annotation.fs
