"""fecgml download"""

from argparse import Namespace

from fecgml.cli.terminal import progress_bar
from fecgml.data.download import download


def run(arguments: Namespace) -> int:
    with progress_bar(f"download {arguments.dataset}"):
        folder = download(arguments.dataset, arguments.mirror)
    print(f"{arguments.dataset} is in {folder}, and every file was checked.")
    return 0
