"""fecgml export"""

from argparse import Namespace

from fecgml.cli.settings import allow_local_classes, parse_settings
from fecgml.experiments.export import export


def run(arguments: Namespace) -> int:
    allow_local_classes()
    done = export(arguments.model, arguments.out, **parse_settings(arguments.settings))
    print(f"{done.path}: {done.call}.")
    print(f"Loaded again in a process without fecgml, it differs from the original by at most {done.difference:.2g}.")
    return 0
