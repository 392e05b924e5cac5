"""Results go to standard output; progress, warnings and errors to standard error."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)
from rich.table import Table
from rich.text import Text

from fecgml.progress import listening, printable
from fecgml.report.tables import TextTable

FIRST_LOG_S, LOG_EVERY_S = 8.0, 20.0


def tell(kind: str, message: str) -> None:
    lines = message.splitlines() if os.environ.get("FECGML_DEBUG") else [message]  # it may hold a traceback
    print(f"{kind}:", "\n".join(map(printable, lines)), file=sys.stderr)


def show_table(table: TextTable) -> None:
    console = Console(width=None if sys.stdout.isatty() else 240, highlight=False)
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, column in enumerate(table.columns):
        numeric = index > 0 and all(row[index][-1:].isdigit() or row[index] == "–" for row in table.rows)
        grid.add_column(Text(printable(column)), justify="right" if numeric else "left", overflow="fold")
    for row in table.rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    console.print(Text(printable(table.title), "bold"), grid, *map(Text, table.notes), sep="\n")
    console.print()


@contextmanager
def progress_bar(description: str) -> Iterator[None]:
    """Shows the progress that the work inside reports: as a bar, or in a log as a line now and then."""
    description = printable(description)
    if sys.stderr.isatty():
        columns = (
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeElapsedColumn(),
            TimeRemainingColumn(),
        )
        with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(description, total=1)
            with listening(
                lambda share: bar.update(task, completed=share),
                lambda text: bar.update(task, description=f"{description}: {printable(text)}"),
            ):
                yield
        return
    state, finished = {"share": "0%", "activity": ""}, threading.Event()

    def log() -> None:
        wait_s = FIRST_LOG_S
        while not finished.wait(wait_s):
            tell(description, ", ".join(filter(None, state.values())))
            wait_s = LOG_EVERY_S

    threading.Thread(target=log, daemon=True).start()
    try:
        with listening(lambda share: state.update(share=f"{share:.0%}"), lambda text: state.update(activity=text)):
            yield
    finally:
        finished.set()
