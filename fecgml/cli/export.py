"""fecgml export"""

from argparse import Namespace

from fecgml.cli.settings import allow_local_classes, parse_settings
from fecgml.cli.terminal import printable
from fecgml.experiments.export import export


def run(arguments: Namespace) -> int:
    allow_local_classes()
    done = export(arguments.model, arguments.out, whole=arguments.whole, **parse_settings(arguments.settings))
    print(f"{done.path}: {done.call}.")
    if done.part_of:
        print(f"This is only a part of {printable(done.part_of)}. For raw µV to beats, add --whole, with a .pt file.")
    print(f"Loaded again in a process without fecgml, it differs from the original by at most {done.difference:.2g}.")
    return 0
