"""Files in the layouts of amplifiers and archives, written here from one known signal."""

import json
import struct

import edfio
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io

import fecgml
from fecgml import InputError
from fecgml.data import load_dataset, read_beats
from fecgml.data.formats import table_files

FS, N = 250, 1500
LEADS = np.random.default_rng(0).normal(0, 30, (4, N)).round(1)
NAMES, TIME = ["Abdomen 1", "Abdomen 2", "Abdomen 3", "Thorax"], np.arange(N) / FS


def rows(*columns, between="\t", end=""):
    return [
        between.join(f"{value:.15g}" if not isinstance(value, str) else value for value in row) + end
        for row in zip(*columns, strict=True)
    ]


def save(path, lines):
    path.write_bytes("".join(f"{line}\r\n" for line in lines).encode())


def labchart_lines(leads=LEADS, day=45000.5, timed=True, units=()):
    header = ["Interval=\t0.004 s", f"ExcelDateTime=\t{day:.16e}\t03/15/23 12:00:00.0", "TimeFormat=\tStartOfBlock"]
    header += ["ChannelTitle=\t" + "\t".join(NAMES), "Range=" + "\t2.000 mV" * 4, *units]
    body = rows(*[TIME[: leads.shape[1]]] * timed, *(leads if units else leads / 1000))
    body[250] += "\t#* she turned, 2 min"
    return header + body


def labchart_mat(path, blocks=1):
    starts = 1 + N * np.arange(4 * blocks).reshape(blocks, 4).T
    each = np.ones((4, blocks))
    variables = {
        "data": np.tile(LEADS.ravel() * 10 - 3, blocks).round().astype("i2"),
        "datastart": starts,
        "dataend": starts + N - 1,
    }
    variables |= {
        "samplerate": FS * each,
        "titles": NAMES,
        "unittext": "V",
        "unittextmap": each,
        "scaleunits": 1e-7 * each,
    }
    variables |= {
        "scaleoffset": 3 * each,
        "com": [[-1, 1, 250, 1, 1]],
        "comtext": "she turned, 2 min",
        "tickrate": [FS] * blocks,
    }
    scipy.io.savemat(path, variables | {"blocktimes": 739000 + np.arange(blocks) * 10 / 86400})


def biopac(path, time="min", counts="1500", between="\t"):
    header = ["study 2.acq", "4 msec/sample", "4 channels", *(line for name in NAMES for line in (name, "mV"))]
    header += [
        between.join([time] * bool(time) + ["CH1", "CH2", "CH3", "CH40", ""]),
        between.join([""] * bool(time) + [counts] * 4 + [""]),
    ]
    save(path, header + rows(*[(TIME / 60).round(6)] * bool(time), *LEADS / 1000, between=between, end=between))


def acq(path):
    """Revision 38 of AcqKnowledge's format for Windows, with 16-bit samples."""
    content = struct.pack("<hiihhhd", 0, 38, 2000, 4, 0, 0, 4.0).ljust(2000, b"\0")
    for row, name in enumerate(NAMES):
        about = 252, row, name.encode(), 0, 0, 0.0, 1.0, b"mV", N, 1e-4, 0.0, row, 0
        content += struct.pack("<ih40sihdd20siddhh", *about).ljust(250, b"\0") + struct.pack("<h", 1)
    content += struct.pack("<hh", 4, 0) + struct.pack("<hh", 2, 2) * 4 + (LEADS.T * 10).round().astype("<i2").tobytes()
    path.write_bytes(content + bytes(16))


def openbci_lines(stamps_ms, names=True, step=1):
    header = ["%OpenBCI Raw EXG Data", "%Number of channels = 4", "%Sample Rate = 250 Hz"]
    own = (
        "Sample Index, "
        + "".join(f"EXG Channel {n}, " for n in range(4))
        + "Accel Channel 0, Analog Channel 0, Timestamp"
    )
    noise = np.random.default_rng(1).normal(size=(2, N)).round(3)
    body = rows(step * np.arange(N) % 256, *LEADS, *noise, 1.7e12 + stamps_ms, between=", ")
    return [*header, own if names else "0.0," * 7 + "0.0", *body]


def opensignals(path):
    columns = ["nSeq", "I1", "A1", "A2", "A3", "A4", "A5"]
    about = {"sensor": ["ECG"] * 4 + ["ACC"], "column": columns, "label": columns[2:], "sampling rate": FS}
    header = ["# OpenSignals Text File Format", f"# {json.dumps({'00:01': about})}", "# EndOfHeader"]
    save(path, header + rows(np.arange(N) % 16, np.ones(N), *LEADS, LEADS[0], end="\t"))


def physiobank(path):
    scipy.io.savemat(path, {"val": (LEADS * 10 + 7).round().astype("i2")}, format="4")
    table = [f"{row}\t{name}\t10\t7\tuV" for row, name in enumerate(NAMES, 1)]
    save(
        path.with_suffix(".info"),
        ["Sampling frequency: 250 Hz  Sampling interval: 0.004 sec", "Row\tSignal\tGain\tBase\tUnits", *table],
    )


def each_v73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in {
            "fs": [[250.0]],
            **{f"ch{row + 8}": lead[:, None] for row, lead in enumerate(LEADS)},
        }.items():
            file.create_dataset(name, data=values).attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("labels", data=np.ones((6, 1), "u4")).attrs["MATLAB_class"] = np.bytes_("string")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def with_extras(path, names):
    slow, counter = np.repeat(np.random.default_rng(2).normal(size=N // 25), 25).round(2), np.arange(N) % 200
    header = ["a,b,c,d,Gyroscope X,fecg_gt,pin,n2,rr"] * names
    body = rows(
        *LEADS, LEADS[0] if names else slow, LEADS[1] if names else -slow, (TIME * 7).round() % 2, counter, between=","
    )
    save(path, ["fs = 250", *header, *(line + ",0.5" * (row < 10) for row, line in enumerate(body))])


BURSTS = 4 * (np.arange(N) // 125 * 125) + np.arange(N) % 125 // 3
# Each writer, and the roles of what it writes.
DEVICES = {
    "labchart.txt": (lambda path: save(path, labchart_lines()), "aaac"),
    "labchart_untimed.csv": (
        lambda path: save(path, labchart_lines(timed=False, units=["UnitName=" + "\tµV" * 4])),
        "aaac",
    ),
    "labchart_commas.txt": (lambda path: save(path, (line.replace(".", ",") for line in labchart_lines())), "aaac"),
    "labchart.mat": (labchart_mat, "aaac"),
    "biopac.txt": (biopac, "aaac"),
    "biopac_untimed.txt": (lambda path: biopac(path, ""), "aaac"),
    "biopac.csv": (lambda path: biopac(path, "sec", "1500 samples", ","), "aaac"),
    "biopac.mat": (
        lambda path: scipy.io.savemat(
            path, {"data": LEADS.T / 1000, "labels": NAMES, "units": ["mV"] * 4, "isi": 4, "isi_units": "ms"}
        ),
        "aaac",
    ),
    "biopac.acq": (acq, "aaac"),
    "openbci.txt": (lambda path: save(path, openbci_lines(BURSTS)), "oaaaaoo"),
    "openbci_daisy.txt": (lambda path: save(path, openbci_lines(np.arange(N) // 2 * 8, False, 2)), "oaaaaoo"),
    "openbci_even_bursts.txt": (
        lambda path: save(path, openbci_lines(np.arange(N) // 20 * 80 + np.arange(N) % 20 / 50)),
        "oaaaaoo",
    ),
    "pandas_levels.csv": (
        lambda path: save(
            path, ["name," + ",".join(NAMES), "unit" + ",mV" * 4, "time,,,,", *rows(TIME, *LEADS / 1000, between=",")]
        ),
        "aaac",
    ),
    "excel_days.csv": (
        lambda path: save(path, ["time,a,b,c,d", *rows(45000.5 + TIME / 86400, *LEADS, between=",")]),
        "aaaa",
    ),
    "arduino.csv": (
        lambda path: save(path, ["millis,a,b,c,d", *rows(9000 + 1000 * TIME, *LEADS, between=","), "15"]),
        "aaaa",
    ),
    "few_digits.csv": (
        lambda path: save(
            path, [f"{94.5 + time:.5g},{line}" for time, line in zip(TIME, rows(*LEADS, between=","), strict=True)]
        ),
        "aaaa",
    ),
    "structures.mat": (
        lambda path: scipy.io.savemat(
            path,
            {
                f"ch{row}": {"title": NAMES[row], "values": LEADS[row] / 1000, "units": "mV", "interval": 0.004}
                for row in range(4)
            },
        ),
        "aaac",
    ),
    "opensignals.txt": (opensignals, "ooaaaao"),
    "recm.mat": (physiobank, "aaac"),
    "each.mat": (each_v73, "aaaa"),
    "named.csv": (lambda path: with_extras(path, True), "aaaaooooo"),
    "bare.csv": (lambda path: with_extras(path, False), "aaaaooooo"),
    "misnamed.txt": (
        lambda path: (np.savez(f"{path}.npz", x=LEADS, fs=FS), path.with_suffix(".txt.npz").rename(path)),
        "aaaa",
    ),
}


@pytest.mark.parametrize("name", DEVICES)
def test_each_layout_gives_the_signal(tmp_path, name):
    write, roles = DEVICES[name]
    write(tmp_path / name)
    recording = fecgml.read(tmp_path / name)
    assert (recording.fs, "".join(role[0] for role in recording.roles)) == (FS, roles)
    np.testing.assert_allclose(recording.signals[[role != "o" for role in roles]], LEADS, atol=1e-3)
    assert ("left out" in " ".join(recording.notes)) == ("o" in roles)
    assert ("MATLAB string" in " ".join(recording.notes)) == (name == "each.mat")
    if name.startswith("labchart"):
        assert recording.annotations["she turned, 2 min"].tolist() == [1]


def test_biopacs_time_column_never_stands_in_for_a_missing_channel(tmp_path):
    biopac(path := tmp_path / "a.txt")
    lines = path.read_text().splitlines()
    save(path, lines[:13] + [line.rsplit("\t", 2)[0] for line in lines[13:]])
    with pytest.raises(InputError, match="names 4 channels"):
        fecgml.read(path)


def test_brainflow_is_known_by_its_columns(tmp_path):
    save(
        tmp_path / "a.csv",
        rows(np.arange(N) % 256, *LEADS, *-LEADS, *np.tile(LEADS[:1], (13, 1)), 1.7e9 + BURSTS / 1000, np.zeros(N)),
    )
    recording = fecgml.read(tmp_path / "a.csv")
    np.testing.assert_allclose(recording.abdominal, np.r_[LEADS, -LEADS], atol=1e-3)
    assert recording.fs == FS


def test_labcharts_blocks_lie_at_their_times_or_are_chosen(tmp_path):
    labchart_mat(tmp_path / "a.mat", blocks=2)
    save(tmp_path / "a.txt", labchart_lines() + labchart_lines(day=45000.5 + 10 / 86400))
    for name in ("a.mat", "a.txt"):
        signals = fecgml.read(tmp_path / name).signals
        np.testing.assert_allclose(signals, np.c_[LEADS, np.full((4, 4 * FS), np.nan), LEADS], atol=1e-3)
    save(tmp_path / "b.txt", labchart_lines() + labchart_lines(-LEADS))
    with pytest.raises(InputError, match=r"2 blocks .* --variable"):
        fecgml.read(tmp_path / "b.txt")
    np.testing.assert_allclose(fecgml.read(tmp_path / "b.txt", variable="2").signals, -LEADS, atol=1e-3)


@pytest.mark.parametrize("lost", [[40, 254, 255, 256, 257], list(range(500, 800))], ids=["few", "more than a turn"])
def test_a_counter_tells_which_rows_are_missing(tmp_path, lost):
    lines = openbci_lines(np.arange(N) // 5 * 20)
    save(tmp_path / "a.txt", [line for row, line in enumerate(lines, -4) if row not in lost])
    leads = fecgml.read(tmp_path / "a.txt").abdominal
    np.testing.assert_allclose(leads, np.where(np.isin(np.arange(N), lost), np.nan, LEADS), atol=1e-3)


def test_bursty_stamps_yield_to_a_stated_rate_and_say_so_without_one(tmp_path):
    save(path := tmp_path / "a.csv", ["timestamp,a,b", *rows(1.7e9 + BURSTS / 1000, *LEADS[:2], between=",")])
    np.testing.assert_allclose(fecgml.read(path, fs=FS).signals, LEADS[:2], atol=1e-3)
    guessed = fecgml.read(path)
    assert (guessed.fs == pytest.approx(FS, rel=0.02), guessed.signals.shape[1], "--fs" in guessed.notes[0]) == (
        True,
        N,
        True,
    )
    with pytest.raises(InputError, match="not 500"):
        fecgml.read(path, fs=500)


def test_refusals_name_the_true_cause(tmp_path):
    save(tmp_path / "slow.csv", ["timer,ecg", *rows((np.arange(N) * 1000 / 117).round(3), LEADS[0], between=",")])
    np.save(tmp_path / "windows.npy", np.stack([LEADS, LEADS]))
    (tmp_path / "old.csv").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(600))
    for name, cause in (("slow.csv", "at 117 Hz"), ("windows.npy", "three axes"), ("old.csv", "old Office")):
        with pytest.raises(InputError, match=cause):
            fecgml.read(tmp_path / name)


def test_a_table_that_is_too_long_is_refused_by_its_first_lines(tmp_path, monkeypatch):
    monkeypatch.setattr(table_files, "SAMPLE_LINES", 200)
    monkeypatch.setattr(table_files, "LEAST_LONG_BYTES", 0)
    for module in (table_files, fecgml.limits):
        monkeypatch.setattr(module, "MAX_DURATION_S", 5.0)
    save(tmp_path / "a.csv", [*rows(TIME, LEADS[0], between=","), "6.0,what a whole parse would trip on"])
    with pytest.raises(InputError, match="the limit is 24 h"):
        fecgml.read(tmp_path / "a.csv")


RATE, TOCO = (140 + 10 * np.sin(np.arange(N) / 30)).round(), np.arange(N) % 90.0


def fhr(path, *more):
    layout = [("rates", "<u2", 2 + len(more)), ("toco", "u1"), ("flags", "u1")]
    content, first = np.zeros(N, layout), np.arange(N) < 700
    content["rates"], content["toco"] = 4 * np.stack([RATE * first, RATE * ~first, *more], 1), 2 * TOCO
    path.write_bytes(struct.pack("<I", 1_700_000_000) + content.tobytes())


def edf_trace(path):
    signals = [
        edfio.EdfSignal(values, 4, label=name, physical_range=(-3276.8, 3276.7))
        for name, values in (("FHR", RATE), ("TOCO", TOCO))
    ]
    edfio.Edf([*signals, edfio.EdfSignal(np.zeros(N * 50), 200, label="ECG")]).write(path)


TRACES = {
    "a.fhr": fhr,
    "a.fhrm": lambda path: fhr(path, RATE - 60),
    "a.edf": edf_trace,
    "a.mat": lambda path: scipy.io.savemat(path, {"fhr": RATE, "toco": TOCO, "mhr": RATE - 60, "fs": 4}),
    "a.npz": lambda path: np.savez(path, t=np.arange(N) / 4, FHR=RATE, UC=TOCO),
    "whole_seconds.csv": lambda path: save(
        path, ["time,fhr,fhr quality,uc", *rows((np.arange(N) + 2) // 4, RATE, RATE, TOCO, between=",")]
    ),
    "minutes.csv": lambda path: save(path, ["time,fhr,uc", *rows(np.arange(N) / 240, RATE, TOCO, between=",")]),
}


@pytest.mark.parametrize("name", TRACES)
def test_a_trace_in_each_format(tmp_path, name):
    TRACES[name](tmp_path / name)
    trace = fecgml.read_trace(tmp_path / name)
    np.testing.assert_allclose([trace.fhr_bpm, trace.contractions], [RATE, TOCO], atol=1e-3)
    if name in ("a.fhrm", "a.mat"):
        np.testing.assert_array_equal(trace.mhr_bpm, RATE - 60)


def test_a_trace_that_can_be_read_in_two_ways_is_asked_about(tmp_path):
    save(path := tmp_path / "a.csv", ["timestamp,fhr,uc", *rows(np.arange(N), RATE, TOCO, between=",")])
    with pytest.raises(InputError, match=r"seconds or samples.*--fs"):
        fecgml.read_trace(path)
    assert [len(fecgml.read_trace(path, fs).fhr_bpm) for fs in (4, 1)] == [N, 4 * N - 3]
    save(path, rows(np.arange(N), 100 * RATE, 100 * TOCO))
    with pytest.raises(InputError, match="times 100"):
        fecgml.read_trace(path, 4)


SAMPLES = np.cumsum([400, 500] * 8)
BEAT_LISTS = {
    "a.npy": lambda path: np.save(path, SAMPLES),
    "seconds.npy": lambda path: np.save(path, SAMPLES / 1000),
    "a.mat": lambda path: scipy.io.savemat(path, {"mqrs": SAMPLES[::2] + 9, "fqrs": SAMPLES, "fs": 1000}),
    "pandas.csv": lambda path: pd.Series(SAMPLES / 1000).to_csv(path),
    "pandas_bare.csv": lambda path: pd.Series(SAMPLES).to_csv(path, index=False),
    "a.npz": lambda path: np.savez(path, time_ms=SAMPLES),
    "grouped.csv": lambda path: save(
        path,
        [
            "time_s;sample;label",
            *(f"{n / 1000:.3f};{n:_};normal".replace(".", ",").replace("_", "\xa0") for n in SAMPLES),
        ],
    ),
}


@pytest.mark.parametrize("name", BEAT_LISTS)
def test_beats_in_each_format_are_scored_and_give_a_trace(tmp_path, name):
    BEAT_LISTS[name](tmp_path / name)
    np.testing.assert_allclose(read_beats(tmp_path / name, 1000), SAMPLES / 1000)
    rate = fecgml.read_trace(tmp_path / name, 1000).fhr_bpm
    assert set(rate[~np.isnan(rate)].round()) == {120, 150}


def test_beats_take_the_rate_of_any_recording_beside_them_and_refuse_what_is_none(tmp_path):
    save(tmp_path / "rec.csv", rows(TIME, LEADS[0]))
    save(path := tmp_path / "rec.fqrs.txt", SAMPLES)
    np.testing.assert_allclose(read_beats(path), SAMPLES / FS)
    for lines, cause in (
        (["time_s,sample,label", "#DIV/0!,91,normal", "0.5,500,normal", "0.9,900,normal"], "line 2: '#DIV/0!'"),
        (["sample;kind", *(f"{n:,};N" for n in SAMPLES)], "thousands"),
        (["time_s,type", "0.5,fetal", "0.6,maternal", "0.9,fetal"], "both hearts"),
        (0.45 + LEADS[0, :50] / 3000, "not intervals"),
    ):
        save(path, lines)
        with pytest.raises(InputError, match=cause):
            read_beats(path)


def test_silesia_in_its_publishers_layout(tmp_path):
    for name, beats in (
        ("B2_Labour_dataset/B2_Labour_02/B2_{}_02", [200, 2900]),
        ("B1_Pregnancy_dataset/B1_Pregnancy_03/B1_{}_03", [100, 1450]),
    ):
        (stem := tmp_path / "Data Records" / name).parent.mkdir(parents=True)
        columns = np.tile(np.r_[LEADS, LEADS / 2], 2)
        save(stem.with_name(stem.name.format("Fetal_R") + ".txt"), [f"{2 * each}\t1" for each in beats])
        if "B1" in name:
            save(
                stem.with_name(stem.name.format("abSignals") + ".txt"),
                (line.replace(".", ",") for line in rows(*columns)),
            )
        else:
            (columns.T * 10).round().astype(">i2").tofile(stem.with_name(stem.name.format("abSignals") + ".ecg"))
    recordings = list(load_dataset("silesia", path=str(tmp_path)))
    assert [each.subject for each in recordings] == ["silesia/B1_03", "adfecgdb/r10"]
    for each in recordings:
        np.testing.assert_allclose(each.abdominal[:, :N], LEADS, atol=1e-4)
        assert (each.fs, each.fetal_beats.tolist()) == (500, [0.4, 5.8])


def test_fhrma_has_its_events(data):
    dataset, events = load_dataset("fhrma"), pd.read_csv(data / "fhrma/events.csv")
    assert (len(dataset), sum(len(each.annotations["deceleration"]) for each in dataset)) == (
        66,
        (events.event == "DEC").sum(),
    )


def test_inspect_says_how_each_kind_of_file_is_read(cli, tmp_path):
    opensignals(tmp_path / "a.txt")
    fhr(tmp_path / "a.fhr")
    np.save(tmp_path / "a.npy", SAMPLES / 1000)
    np.savez(tmp_path / "short.npz", x=LEADS[:, :900], fs=FS)
    files = [tmp_path / name for name in ("a.txt", "a.fhr", "a.npy", "short.npz")]
    status, printed, _ = cli("inspect", *files, "--json")
    found = json.loads(printed)
    assert (status, [each["kind"] for each in found]) == (
        1,
        ["recording", "heart-rate trace", "list of beats", "refused"],
    )
    assert (found[0]["format"], found[0]["duration_s"], len(found[3]["channels"])) == ("OpenSignals text", 6, 4)
    status, printed, _ = cli("inspect", *files[:3], "--leads", "A1")
    assert (status, printed.count("abdominal"), "'counts' is no known voltage" in printed, "16 beats" in printed) == (
        0,
        1,
        True,
        True,
    )
