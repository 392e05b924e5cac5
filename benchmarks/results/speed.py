"""docs/results/speed.md. Its times are true only if the machine does nothing else."""

import platform
import re
from importlib.metadata import version
from pathlib import Path

import pandas as pd
import torch

from benchmarks import against_release, editor, export, launches, long_recordings, scenes, speed, stream
from benchmarks.results.lab import Lab
from benchmarks.results.tables import code, frame_table, number, table
from fecgml.cores import usable_cores

LENGTHS_MIN = {"6 min": 6, "1 h": 60, "24 h": 1440}
COUNTED = "default", "neural", "wiener", "rls", "anfis", "kalman", "pica", "hos_cumulant", "unet", "ica_rls_wt"


def described() -> str:
    info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", info.read_text()) if info.is_file() else [platform.processor()]
    versions = f"Python {platform.python_version()}, torch {version('torch')} and fecgml {version('fecgml')}"
    return f"{usable_cores()} cores of an {names[0]} ({torch.backends.cpu.get_cpu_capability()}), with {versions}"


def machine(lab: Lab) -> dict:
    return {"name": lab.measured(described)}


def kernels(lab: Lab) -> dict:
    rows = (row for group in speed.GROUPS.values() for row in lab.measured(group))
    head = "kernel", "ms", "peer", "times as fast", "agreement"
    return {
        "table": table(
            head,
            ([row["kernel"], number(row["ms"]), row["peer"], f"{row['ratio']:.0f}", row["agreement"]] for row in rows),
        )
    }


def throughput(lab: Lab) -> dict:
    rows = [row for name in ("extractors", "stream") for row in lab.measured(against_release.in_turns, name)]
    rows += lab.measured(against_release.small_fits)
    times = pd.DataFrame(rows).set_index("work").drop(columns="remark")
    times["times as fast"] = times["the release"] / times.seconds
    costs = {title: lab.measured(long_recordings.cost, minutes) for title, minutes in LENGTHS_MIN.items()}
    return {
        "machine": lab.measured(described),
        "table": frame_table("work", times, 2),
        "real_time": f"{round(28 * 60 / times.seconds['default, 28 one-minute records'], -1):,.0f}",
        "long": frame_table("length", pd.DataFrame(costs).T, [0, 2, 2, 1, 1]),
    }


def on_a_gpu(lab: Lab) -> dict:
    counts = pd.concat(
        [lab.measured(launches.counts, ["default"], (32, 64)), lab.measured(launches.counts, COUNTED[1:])]
    )
    counts.index = [f"{code(method)}, {work}" for method, work in counts.index]
    batches = lab.measured(scenes.costs).drop(columns="ms in the release")
    batches.index = [f"{code(experiment)}, {size} scenes" for experiment, size in batches.index]
    return {"launches": frame_table("", counts, [0, 1, 0]), "scenes": frame_table("", batches, [0, 0, 0, 1])}


def exported(lab: Lab) -> dict:
    return {
        "table": table(["", "ms"], ([name, f"{each:,.0f}"] for name, each in lab.measured(export.times_ms).items()))
    }


def live(lab: Lab) -> dict:
    f1, delays_s, times_real = lab.measured(stream.f1)
    sizes = list(lab.measured(stream.memory).items())
    counts = lab.measured(stream.stress)
    return {
        "table": table(
            ["", ""],
            [
                [
                    "F1",
                    f"{f1.stream.mean():.2f}, where `extract` has {f1.extract.mean():.2f}; "
                    f"the lowest is {f1.stream.min():.1f}",
                ],
                [
                    "delay of a beat after the first 15 s, without the time to compute",
                    "median {:.2f} s; 99% within {:.2f} s; at most {:.2f} s".format(*delays_s),
                ],
                ["speed", f"{times_real:.0f} times real time"],
                [
                    "growth of memory",
                    f"{number(sizes[-1][1] - sizes[0][1], 0)} MiB from minute {sizes[0][0]} to {sizes[-1][0]}",
                ],
            ],
        ),
        "f1": number(f1.stream.mean(), 2),
        "delay": number(delays_s[-1]),
        "stress": frame_table("trusted beats", counts.rename(index=code), 0),
    }


def editing(lab: Lab) -> dict:
    return {"table": frame_table("ms", lab.measured(editor.times_ms), 0)}
