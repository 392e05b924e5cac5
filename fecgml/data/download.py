"""Fetching PhysioNet's databases, checked against their sums."""

import os
import re
import time
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from urllib.parse import quote

import pooch
import requests

from fecgml.data.datasets import ADFECGDB, CTUUHB, NIFEADB, NIFECGDB, PTBXL, Challenge2013, NInFEA
from fecgml.data.datasets.base import UNFINISHED_MARK
from fecgml.errors import InputError, one_line, require_choice
from fecgml.locations import data_folder
from fecgml.progress import report_progress

PHYSIONET = "https://physionet.org/files"
ATTEMPTS, FIRST_WAIT_S, TIMEOUT_S = 4, 0.5, 60


@dataclass(frozen=True)
class Database:
    folder: str
    version: str = "1.0.0"
    wanted: str = r"[^/]+"  # the files that fecgml reads


DATABASES = {
    kind.name: Database(kind.database, kind.version, rf"({re.escape(kind.subfolder)}/)?[^/]+")
    for kind in (ADFECGDB, Challenge2013, CTUUHB, NIFEADB, NIFECGDB, NInFEA)
} | {
    PTBXL.name: Database(PTBXL.database, PTBXL.version, r"[^/]+|records500/.+"),
    "nstdb": Database("nstdb"),
    "mitdb": Database("mitdb"),
}


def _fetch(url: str, path: Path, sha256: str | None) -> None:
    """pooch skips a file whose sum is right, and names a new one only when it is whole."""
    for attempt in range(1, ATTEMPTS + 1):
        try:
            pooch.retrieve(url, sha256, path.name, path.parent, downloader=pooch.HTTPDownloader(timeout=TIMEOUT_S))
            return
        except (requests.RequestException, ValueError) as error:
            is_absent = getattr(getattr(error, "response", None), "status_code", None) in (403, 404)
            if is_absent or attempt == ATTEMPTS:
                cause = "its sum is wrong" if type(error) is ValueError else one_line(error)[:200]
                raise InputError(
                    f"{url} could not be fetched ({cause}). Check the connection and run the command again; the "
                    "files that are whole are kept."
                ) from error
            time.sleep(FIRST_WAIT_S * 2 ** (attempt - 1))


def _listed(sums: Path, database: Database) -> dict[str, str]:
    pairs = re.findall(r"^([0-9a-f]{64}) +\*?(?:\./)?(.+?)\s*$", sums.read_text(errors="replace"), re.MULTILINE)
    for _, name in pairs:
        if PurePosixPath(name).is_absolute() or ".." in PurePosixPath(name).parts or "\\" in name:
            raise InputError(f"the server lists {name!r}, which lies outside the database. Use another mirror.")
    files = {name: sha256 for sha256, name in pairs if re.fullmatch(database.wanted, name) and name != "SHA256SUMS.txt"}
    if not files:
        raise InputError("the server's SHA256SUMS.txt lists no files. Check the mirror's address.")
    return files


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
    _fetch(f"{root}/SHA256SUMS.txt", sums, None)
    files = _listed(sums, database)
    # Without the mark, half a database would be scored as if it were the whole.
    (folder / UNFINISHED_MARK).touch()
    for done, (file, sha256) in enumerate(files.items(), 1):
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        _fetch(f"{root}/{quote(file)}", folder / file, sha256)
        report_progress(done / len(files))
    sums.replace(folder / "SHA256SUMS.txt")
    (folder / UNFINISHED_MARK).unlink()
    return folder
