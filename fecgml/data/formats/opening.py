"""From a path to its format's reader."""

from importlib import import_module
from pathlib import Path

from fecgml.data.formats.signatures import format_of
from fecgml.data.formats.source import FileContent
from fecgml.data.formats.time_axis import Options
from fecgml.errors import InputError

# Each is imported when it is needed, with its libraries.
READERS = {
    "wfdb": "wfdb_files:read_wfdb",
    "edf": "edf_files:read_edf",
    "numpy": "array_files:read_arrays",
    "matlab": "array_files:read_arrays",
    "table": "table_kinds:read_table_file",
    "workbook": "table_kinds:read_table_file",
    "labchart": "devices.labchart:read_text",
    "biopac": "devices.biopac:read_text",
    "acq": "devices.biopac:read_acq",
    "openbci": "devices.openbci:read_text",
    "opensignals": "devices.opensignals:read_text",
    "fhr": "devices.fhrma:read_fhr",
    "silesia": "devices.silesia:read_binary",
    **dict.fromkeys(("brainvision", "fif", "gdf", "eeglab"), "mne_files:read_through_mne"),
}
WITH_VARIABLES = ("numpy", "matlab", "labchart", "eeglab")


def open_source(path: Path, options: Options) -> FileContent:
    if (kind := format_of(path)) is None:
        raise InputError(
            f"{path} is not in a format that fecgml reads. Use EDF, BDF, a table (CSV, text or xlsx), MATLAB, NumPy, "
            "WFDB with its .hea header beside it, or through MNE BrainVision, FIF, GDF or EEGLAB."
        )
    module, function = READERS[kind].split(":")
    source: FileContent = getattr(import_module(f"fecgml.data.formats.{module}"), function)(path, options)
    if not source.channels:
        raise InputError(f"{path} holds no signals. Check the file.")
    if options.variable is not None and kind not in WITH_VARIABLES:
        source.notes.append("--variable has no effect on this format")
    return source
