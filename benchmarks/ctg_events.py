"""Events against the marks of Romagnoli et al. on CTU-UHB: `python -m benchmarks.ctg_events`. Needs FECGML_DATA."""

import time

import pandas as pd

from fecgml.analysis.ctg import assess
from fecgml.data import Trace, load_dataset
from fecgml.locations import data_folder

KINDS = {"DEC": "deceleration", "ACC": "acceleration", "UC": "contraction"}
TYPES = {"E": "early", "L": "late", "V": "variable", "P": "prolonged"}


def matched(marks, events):
    """Each event takes the first free mark that it overlaps."""
    free = list(marks.itertuples())
    for event in events:
        mark = next(
            (each for each in free if each.start_sample < 4 * event.end_s and 4 * event.start_s < each.end_sample), None
        )
        if mark:
            free.remove(mark)
            yield mark, event


def event_scores(assessments):
    marks, rows = pd.read_csv(data_folder() / "ctu-uhb-events.csv"), []
    for record, own in marks[marks.record.isin(assessments)].groupby("record"):
        for code, kind in KINDS.items():
            events = [event for event in assessments[record].events if event.event == kind and event.is_plain]
            pairs = list(matched(own[own.event == code], events))
            same_type = sum(TYPES.get(mark.type) == event.type for mark, event in pairs)
            half = "odd (tuning)" if record % 2 else "even"
            rows.append((half, kind, (own.event == code).sum(), len(events), len(pairs), same_type))
    columns = ["records", "event", "marked", "found", "matched", "same_type"]
    table = pd.DataFrame(rows, columns=columns).groupby(columns[:2]).sum()
    return table.assign(f1=2 * table.matched / (table.marked + table.found))


if __name__ == "__main__":
    started = time.perf_counter()
    assessed = {int(each.name): assess(Trace.of(*each.signals.numpy())) for each in load_dataset("ctu_uhb")}
    print(f"{len(assessed)} records read and analysed in {time.perf_counter() - started:.0f} s")
    print(event_scores(assessed).round(3))
