"""Knowing a file's format by its content. Only the formats that have no signature are known by their names."""

import re
import zipfile
from pathlib import Path

from fecgml.errors import InputError
from fecgml.text import PROBE_BYTES, encoding_of

SUFFIXES = (
    *(".hea", ".edf", ".bdf", ".rec", ".acq", ".ecg", ".mat", ".npy", ".npz"),
    *(".vhdr", ".fif", ".gdf", ".set"),
    *(TABLE_SUFFIXES := (".csv", ".tsv", ".txt", ".xlsx", ".xlsm")),
)
_WITHOUT_SIGNATURE = {".hea": "wfdb", ".acq": "acq", ".fhr": "fhr", ".fhrm": "fhr", ".mat": "matlab"}
_PART_OF = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
_TEXT_SIGNATURES = {
    "brainvision": r"\A\W*Brain ?Vision .*Header File",
    "labchart": r"(?m)\A\W*Interval=|^\W*ChannelTitle=",
    "biopac": r"(?mi)^\W*[\d.,e+-]+ *\w*sec\w*/sample\W*?\n\W*\d+ channels?\b",
    "openbci": r"(?i)\A\W*%\s*OpenBCI",
    "opensignals": r"\A\W*#\s*OpenSignals",
}
_NOT_READ = {
    b"\xd0\xcf\x11\xe0": "an old Office file. Save it as xlsx or CSV",
    b"\x1f\x8b\x08": "packed with gzip. Unpack it",
    b"\x89HDF": "HDF5, but not from MATLAB. Save the leads as NumPy, MATLAB or EDF",
    b"PAR1": "Parquet. Save the leads as CSV or NumPy",
    b"RIFF": "a sound file. Save the leads as CSV, NumPy or EDF",
    b"%PDF": "a PDF. Export the signals from the device as EDF or text",
    b"version https://git-lfs": "only Git LFS's pointer to the file. Fetch it with git lfs pull",
}


def is_silesia(path: Path) -> bool:
    return re.search(r"absignals", path.stem, re.IGNORECASE) is not None


def _zip_format(path: Path) -> str:
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if any(name.startswith("xl/") for name in names):
        return "workbook"
    if not any(name.endswith(".npy") for name in names):
        raise InputError(f"{path} is an archive, or a document that is no xlsx workbook. Unpack it, or save it as CSV.")
    return "numpy"


def format_of(path: Path) -> str | None:
    """None for a binary file without a signature, such as WFDB's signals and annotations."""
    with path.open("rb") as file:
        start = file.read(PROBE_BYTES)
    suffix = path.suffix.lower()
    if start.startswith(b"\0\0\0\x64\0\0\0\x1f") or path.name.lower().endswith(".fif.gz"):
        return "fif"
    if re.match(rb"GDF \d\.\d\d", start):
        return "gdf"
    for signature, what in _NOT_READ.items():
        if start.startswith(signature):
            raise InputError(f"{path} is {what}.")
    if start.startswith(b"\x93NUMPY"):
        return "numpy"
    if start.startswith(b"PK\x03\x04"):
        return _zip_format(path)
    if start.startswith(b"MATLAB") and start[126:128] in (b"IM", b"MI"):
        return "eeglab" if suffix == ".set" else "matlab"
    has_edf_header = re.fullmatch(rb"[ \0]*\d+[ \0]*", start[252:256]) and b"\n" not in start[168:256]
    if start.startswith(b"\xffBIOSEMI") or (re.match(rb"0[ \0]{7}", start) and has_edf_header):
        return "edf"
    encoding = encoding_of(start)
    if suffix in (".edf", ".bdf") and (encoding is None or b"\n" not in start[:256]):
        return "edf"  # a damaged one; its reader says how
    if suffix in _WITHOUT_SIGNATURE and (encoding is None or suffix == ".hea"):
        return _WITHOUT_SIGNATURE[suffix]
    if encoding is None:
        return "silesia" if suffix == ".ecg" and is_silesia(path) else None
    text = "\n".join(start.decode(encoding, "replace").splitlines()[:20])
    return next((name for name, signature in _TEXT_SIGNATURES.items() if re.search(signature, text)), "table")


def locate(path: str | Path) -> Path:
    """The file to open. A WFDB record may be named by its header, its data file or its stem."""
    path = Path(path).expanduser()
    suffix = path.suffix.lower()
    if path.is_file() and suffix in SUFFIXES and suffix not in (".mat", ".ecg"):
        return path
    if suffix == ".info" and path.with_suffix(".mat").is_file():
        return locate(path.with_suffix(".mat"))
    if suffix in _PART_OF and path.with_suffix(_PART_OF[suffix]).is_file():
        return path.with_suffix(_PART_OF[suffix])
    stems = [str(path), *([str(path.with_suffix(""))] if suffix in (".dat", ".mat", ".ecg") else [])]
    for header in (Path(stem + ending) for stem in stems for ending in (".hea", ".HEA")):
        # `.ecg` is also the ending of an annotator.
        if header.is_file() and not (
            suffix == ".ecg" and path.is_file() and b".ecg" not in header.read_bytes().lower()
        ):
            return header
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name the files in it, e.g. {path / '*.edf'}.")
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if not path.is_file():
        raise InputError(f"{path} is a pipe or a device. Save its content as a file.")
    return path
