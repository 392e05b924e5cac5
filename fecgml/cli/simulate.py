"""fecgml simulate"""

from argparse import Namespace

from fecgml.cli.settings import parse_settings
from fecgml.cli.terminal import progress_bar
from fecgml.data import simulate
from fecgml.errors import require
from fecgml.progress import report_progress
from fecgml.report.simulation_files import write_simulated
from fecgml.targets import completed


def run(arguments: Namespace) -> int:
    require(arguments.records >= 1, "--records must be 1 or more.")
    given = {"duration_s": arguments.duration, "fs": arguments.fs} | parse_settings(arguments.settings)
    settings = completed(given | {"_target_": "fecgml.data.Simulation"})
    del settings["_target_"]
    with progress_bar("simulating"):
        for index in range(arguments.records):
            write_simulated(arguments.out, simulate(1, arguments.seed, first=index, **settings))
            report_progress((index + 1) / arguments.records)
    print(f"{arguments.records} simulated records -> {arguments.out}")
    return 0
