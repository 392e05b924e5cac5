import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import fecgml
from fecgml.data import load_dataset
from fecgml.data.traces import trace_of_recording
from fecgml.experiments.contests import load_contests
from fecgml.report.outcome_tables import features_table, joinings_table


def write_trace(file, rng, is_sick):
    times = np.arange(4 * 60 * 20) / 4
    swing = 0.5 if is_sick else 6
    rate = (
        (90 if is_sick else 135) + swing * np.sin(times / 3 + rng.uniform(0, 6)) + rng.normal(0, swing / 4, len(times))
    )
    pd.DataFrame({"time_s": times, "fhr": rate.round(2)}).to_csv(file, index=False)


@pytest.mark.slow
def test_patients_are_kept_together_and_their_traces_joined_in_four_ways(cli, tmp_path):
    rng, rows = np.random.default_rng(0), []
    for patient in range(12):
        for week in (38, 37, 36):  # a poor outcome shows in all but the first, and one good one looks poor at first
            is_sick = week > 36 if patient < 6 else (patient, week) == (6, 36)
            write_trace(tmp_path / (name := f"{patient}_{week}.csv"), rng, is_sick)
            rows.append((name, f"P{patient}" if week > 36 else f"p{patient}", week, int(patient < 6)))
    pd.DataFrame(rows, columns=["trace", "patient", "order", "poor"]).to_csv(tmp_path / "patients.csv", index=False)
    words = ["train", "experiment=ctg_outcome", "data=traces", "model=figo", "split=kfold", "trainer.steps_per_epoch=1"]
    words += [f"data.path={tmp_path}", f"output_dir={tmp_path}/out"]
    status, _, said = cli(*words)
    assert (status, "task.outcome=poor" in said) == (1, True)
    status, shown, _ = cli(*words, "task.outcome=poor")
    assert (status, "pessimistic" in shown) == (0, True)
    (contest,) = load_contests([tmp_path / "out"])
    assert contest.rows.groupby("subject").fold.nunique().tolist() == [1] * 12
    assert {row[1]: tuple(map(float, row[3:5])) for row in joinings_table(contest).rows} == {
        "each trace": (66.7, 94.4),
        "earliest": (0, 83.3),
        "optimistic": (0, 100),
        "pessimistic": (100, 83.3),
        "majority": (100, 100),
    }
    areas = {row[0]: (row[1], float(row[2])) for row in features_table(contest).rows}
    expected = roc_auc_score(contest.rows.label, -contest.rows.stv_ms)
    assert areas["short-term variation"] == ("low", pytest.approx(expected, abs=1e-3))


def test_a_spreadsheet_s_table_is_read_and_a_missing_channel_stays_missing(tmp_path):
    write_trace(tmp_path / "a.csv", np.random.default_rng(0), False)
    (tmp_path / "patients.csv").write_text(
        "Births 2025\nTrace;Patient;pH;Apgar 5;note\na.csv;007;7,12;;x\n", "utf-8-sig"
    )
    (own,) = load_dataset("traces", path=str(tmp_path))
    trace = trace_of_recording(own)
    assert (own.subject, own.outcomes["ph"], "apgar_5" in own.outcomes) == ("007", 7.12, False)
    assert (trace.contractions, trace.mhr_bpm) == (None, None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("file,patient,ph\na,1,7.1", "Rename its columns"),
        ("trace,patient,ph\na,1,7,1", "more cells"),
        ("trace,patient,ph\na,1,712", "from 6.3 to 7.8"),
        ("trace,patient,poor\na,1,yes", "whole number"),
        ("trace,patient,ph\na,1,7.1\nb,1,7.2", "second ph"),
        ("trace,patient,ph\na,1,7.1\na,2,7.2", "lists a again"),
        ("trace,patient,ph\na,,7.1", "has no patient"),
        ("trace,patient,ph,order\na,1,7.1,2\nb,1,7.1,", "has no order"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, text, message):
    (tmp_path / "patients.csv").write_text(text)
    with pytest.raises(fecgml.InputError, match=message):
        load_dataset("traces", path=str(tmp_path)).record_names()
