"""Fetching PhysioNet's databases, checked against their sums, or where there are none, against their headers."""

import os
import re
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from urllib.parse import quote

import pooch
import requests

from fecgml.data.datasets import ADFECGDB, CTUUHB, NIFEADB, NIFECGDB, PTBXL, Challenge2013, NInFEA
from fecgml.data.datasets.base import UNFINISHED_MARK
from fecgml.data.formats.edf_files import read_edf
from fecgml.data.formats.time_axis import Options
from fecgml.data.formats.wfdb_annotations import read_annotation
from fecgml.data.formats.wfdb_files import check_sums
from fecgml.data.formats.wfdb_headers import read_header
from fecgml.errors import InputError, one_line, require_choice
from fecgml.locations import data_folder
from fecgml.progress import note, report_progress

PHYSIONET = "https://physionet.org/files"
ATTEMPTS, FIRST_WAIT_S, TIMEOUT_S = 4, 0.5, 60


@dataclass(frozen=True)
class Database:
    """The files that fecgml reads: each record's header or EDF file with its signals, its annotations, and tables."""

    folder: str
    version: str = "1.0.0"
    subfolder: str = ""
    annotators: tuple[str, ...] = ()
    tables: tuple[str, ...] = ()

    def wants(self, name: str) -> bool:
        endings = "|".join(("hea", "dat", "edf", *self.annotators))
        below = f"{re.escape(self.subfolder)}/.+" if self.subfolder else "[^/]+"
        return name in self.tables or re.fullmatch(rf"{below}\.({endings})", name) is not None


class _Absent(InputError):
    pass


DATABASES = {
    str(kind.name): Database(kind.database, kind.version, kind.subfolder, annotators)
    for kind, annotators in {
        ADFECGDB: ("qrs",),
        Challenge2013: ("fqrs",),
        CTUUHB: (),
        NIFEADB: (),
        NIFECGDB: ("qrs",),
        NInFEA: (),
    }.items()
} | {
    PTBXL.name: Database(
        PTBXL.database, PTBXL.version, "records500", tables=("ptbxl_database.csv", "scp_statements.csv")
    ),
    "nstdb": Database("nstdb"),
    "mitdb": Database("mitdb", annotators=("atr",)),
}


def _fetch(url: str, path: Path, sha256: str | None) -> None:
    """pooch skips a file whose sum is right, and names a new one only when it is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    for attempt in range(1, ATTEMPTS + 1):
        try:
            pooch.retrieve(url, sha256, path.name, path.parent, downloader=pooch.HTTPDownloader(timeout=TIMEOUT_S))
            return
        except (requests.RequestException, ValueError) as error:
            is_absent = getattr(getattr(error, "response", None), "status_code", None) in (403, 404)
            if is_absent or attempt == ATTEMPTS:
                cause = "its sum is wrong" if type(error) is ValueError else one_line(error)[:200]
                raise (_Absent if is_absent else InputError)(
                    f"{url} could not be fetched ({cause}). Check the connection and run the command again; the "
                    "files that are whole are kept."
                ) from error
            time.sleep(FIRST_WAIT_S * 2 ** (attempt - 1))


def _inside(name: str) -> str:
    if PurePosixPath(name).is_absolute() or ".." in PurePosixPath(name).parts or "\\" in name:
        raise InputError(f"the server lists {name!r}, which lies outside the database. Use another mirror.")
    return name


def _fetch_by_sums(root: str, folder: Path, sums: Path, database: Database) -> None:
    pairs = re.findall(r"^([0-9a-f]{64}) +\*?(?:\./)?(.+?)\s*$", sums.read_text(errors="replace"), re.MULTILINE)
    files = {name: sha256 for sha256, name in pairs if database.wants(_inside(name))}
    if not files:
        raise InputError("the server's SHA256SUMS.txt lists no files. Check the mirror's address.")
    (folder / UNFINISHED_MARK).touch()
    for done, (file, sha256) in enumerate(files.items(), 1):
        _fetch(f"{root}/{quote(file)}", folder / file, sha256)
        report_progress(done / len(files))
    sums.replace(folder / "SHA256SUMS.txt")


def _records(root: str, folder: Path, database: Database) -> list[str]:
    """From the list in the database's subfolder, or else from that at its top."""
    listing, prefixes = folder / ".RECORDS", dict.fromkeys([f"{database.subfolder}/".lstrip("/"), ""])
    for prefix in prefixes:
        listing.unlink(missing_ok=True)
        with suppress(*[_Absent] * bool(prefix)):
            _fetch(f"{root}/{prefix}RECORDS", listing, None)
            names = [_inside(prefix + name) for name in listing.read_text(errors="replace").split()]
            listing.unlink()
            if names := [name for name in names if database.wants(name) or database.wants(f"{name}.hea")]:
                return names
    raise InputError("the server lists neither sums nor records. Check the mirror's address.")


def _fetch_record(root: str, folder: Path, record: str, database: Database) -> None:
    """A record that fails its check is deleted and fetched again, once."""

    def fetched(name: str) -> Path:
        files.append(folder / _inside(name))
        _fetch(f"{root}/{quote(name)}", files[-1], None)
        return files[-1]

    for is_last in (False, True):
        files: list[Path] = []
        try:
            if record.endswith(".edf"):
                read_edf(fetched(record), Options())
            else:
                for name in dict.fromkeys(each.file for each in read_header(fetched(f"{record}.hea")).signals):
                    fetched(str(PurePosixPath(record).parent / name))
                check_sums(files[0])
            for annotator in database.annotators:
                with suppress(_Absent):
                    read_annotation(fetched(f"{record}.{annotator}"))
            return
        except InputError:
            for file in files:
                file.unlink(missing_ok=True)
            if is_last:
                raise


def download(name: str, mirror: str | None = None) -> Path:
    """Fetch what is missing or damaged of a database into the data folder, and give its folder."""
    require_choice("dataset to download", name, DATABASES)
    database = DATABASES[name]
    root = (
        f"{(mirror or os.environ.get('FECGML_MIRROR') or PHYSIONET).rstrip('/')}/{database.folder}/{database.version}"
    )
    folder = data_folder() / database.folder
    pooch.get_logger().setLevel("ERROR")
    sums = folder / ".SHA256SUMS.txt"
    sums.unlink(missing_ok=True)
    try:
        _fetch(f"{root}/SHA256SUMS.txt", sums, None)
    except _Absent:
        records = _records(root, folder, database)
        note(f"the server has no sums for {name}, so each file is checked against its header only.")
        (folder / UNFINISHED_MARK).touch()
        for table in database.tables:
            _fetch(f"{root}/{table}", folder / table, None)
        for done, record in enumerate(records, 1):
            _fetch_record(root, folder, record, database)
            report_progress(done / len(records))
    else:
        _fetch_by_sums(root, folder, sums, database)
    # With the mark left, half a database is not scored as if it were the whole.
    (folder / UNFINISHED_MARK).unlink()
    return folder
