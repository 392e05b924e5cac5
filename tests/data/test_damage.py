"""A damaged file is read, or refused in words. FECGML_FUZZ sets how many are tried of each format."""

import os

import numpy as np
import pytest

import fecgml
from fecgml.data import read_beats
from tests.data.test_archives import edf_bytes, record
from tests.data.test_devices import BEAT_LISTS, DEVICES, TRACES

SNIPPETS = [
    b"",
    b"0",
    b"-1",
    b"\0",
    b"\n",
    b"\t",
    b",",
    b" ",
    b"nan",
    b"1e308",
    b"99999999999",
    b"\xff\xff",
    b"x0",
    b"=",
    b"#",
]
FILES = {
    **{
        name: (write, fecgml.read)
        for name, (write, _) in DEVICES.items()
        if name[-4:] != ".mat" or name == "labchart.mat"
    },
    **{f"trace_{name}": (write, fecgml.read_trace) for name, write in TRACES.items() if name != "a.mat"},
    "beats.csv": (BEAT_LISTS["grouped.csv"], read_beats),
    "rec.edf": (lambda path: path.write_bytes(edf_bytes().replace(b"EDF+C", b"EDF+D")), fecgml.read),
    "rec.hea": (lambda path: record(path.parent, line="rec.dat 212x1:1+2 10(3)/uV 16 0 0 0 0 Abd{}"), fecgml.read),
    "rec.atr": (
        lambda path: path.write_bytes(b"\0X\x17\xfc## time resolution: 250\0" + b"d\x04" * 30 + b"\0\0"),
        read_beats,
    ),
}


def damaged(content, rng):
    for _ in range(rng.integers(1, 4)):
        place = int(rng.integers(1 + min(len(content), rng.choice([60, 400, 1500, len(content) + 1]))))
        snippet = SNIPPETS[rng.integers(len(SNIPPETS))]
        replaced = rng.choice([0, len(snippet), len(snippet), len(snippet), 8, len(content)])
        content = content[:place] + snippet + content[place + replaced :]
    return content


@pytest.mark.parametrize("name", FILES)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_damage_gives_a_reading_or_a_refusal(tmp_path, name):
    (write, read), path = FILES[name], tmp_path / name
    write(path)
    content, unexplained = path.read_bytes(), []
    for seed in range(int(os.environ.get("FECGML_FUZZ", "6"))):
        path.write_bytes(damaged(content, np.random.default_rng([seed, len(content)])))
        try:
            read(path)
        except fecgml.InputError as error:
            unexplained += [(seed, str(error))] * ("is damaged (" in str(error))
    # Only a library's own failure may be passed on as mere damage.
    assert unexplained == [] or path.suffix in (".mat", ".npz", ".acq") or name == "misnamed.txt"
