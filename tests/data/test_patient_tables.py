"""The table of patients and outcomes, as people save it."""

import pandas as pd
import pytest

from fecgml import InputError
from fecgml.data import load_dataset


def subjects_in(table):
    dataset = load_dataset("traces", path=str(table.parent), table=str(table))
    return {record: dataset.subject_of(record) for record in dataset.available()}


def test_names_that_look_the_same_are_one_patient(tmp_path):
    names = ["M\u00fcller", "Mu\u0308ller", "M\u00fcl\u00adler", "Muller"]
    pd.DataFrame({"trace": list("abcd"), "patient": names, "ph": 7.1}).to_csv(tmp_path / "a.csv")
    assert list(subjects_in(tmp_path / "a.csv").values()) == ["müller"] * 3 + ["muller"]


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
def test_a_remark_may_hold_line_breaks(tmp_path, name):
    table = pd.DataFrame({"trace": list("ab"), "remark": ['one,\n"two"\n', ""], "patient": list("pq"), "ph": 7.1})
    (table.to_csv if name == "a.csv" else table.to_excel)(tmp_path / name, index=False)
    assert subjects_in(tmp_path / name) == {"a": "p", "b": "q"}


def test_lines_keep_their_numbers_and_a_stray_quote_hides_no_row(tmp_path):
    (tmp_path / "a.csv").write_text('trace,patient,ph,remark\na,p,7.1,"one\ntwo"\nb,q,7.2,5" belt\nc,r,72,6"\n')
    with pytest.raises(InputError, match=r"line 5 .* '72'"):
        subjects_in(tmp_path / "a.csv")
