import pytest

from fecgml import InputError
from fecgml.data import read_beats

BEATS = [0.5, 0.95, 1.4]
SPELLINGS = {
    "seconds": "0.5\n0.95\n1.4\n",
    "samples": "500\n950\n1400",
    "own": "time_s,sample,confidence\n0.5,125,1\n0.95,238,0.9\n1.4,350,1\n",
    "decimal commas": "0,5\r\n0,95\r\n1,4\r\n",
    "spreadsheet": "Ward 3;;\n;;\nNr;Zeit (ms);Art\n1;500;N\n\n2;950;N\n3;1400;N\n",
    "units row": "time,quality\nms,-\n500,1\n950,1\n1400,1\n",
    "titled": "Ward 3\ntime_s,sample\n0.5,125\n0.95,238\n1.4,350\n",
    "numbered": "1,0.5\n2,0.95\n3,1.4\n",
    "clock": "Time\tType\n0:00.500\tN\n0:00.950\tN\n0:01.400\tN\n",
    "comment and disorder": "# beats\n0.5\n1.4\n0.95\n",
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("text", SPELLINGS.values(), ids=SPELLINGS)
def test_every_spelling_gives_the_same_beats(tmp_path, text, encoding):
    (tmp_path / "beats.txt").write_bytes(text.encode(encoding))
    assert read_beats(tmp_path / "beats.txt", fs=1000).tolist() == pytest.approx(BEATS)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("500\n950\n", "--fs"),
        ("0.5\n0.9\n1.x\n2.0\n", "line 3"),
        ("time_s,sample\n0.5,500\n,950\n", "beat 2"),
        ("time_s,sample,sure\n#REF!,500,1\n0.9,900,1\n1.3,1300,1\n", "line 2"),
        ("time\n500\n950\n", "time_ms"),
        ("hello\nworld\n", "no beat"),
        ("0.5,0.6\n1.0,1.1\n", "Name one"),
    ],
)
def test_what_is_ambiguous_is_refused(tmp_path, text, cause):
    (tmp_path / "beats.txt").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_beats(tmp_path / "beats.txt")


def test_text_and_binary_annotations_of_a_record_agree(data):
    binary = read_beats(data / "challenge-2013/set-a/a01.fqrs")
    assert binary.tolist() == pytest.approx(read_beats(data / "challenge-2013/set-a-text/a01.fqrs.txt", 1000).tolist())
    assert binary[0] == pytest.approx(0.355)
