"""The manual's places for figures. Each is `<!--STUDY.KEY-->text<!--/-->`, of which a reader sees the text."""

import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from fecgml.errors import require
from fecgml.storage import atomic_file, write_text

ROOT = Path(__file__).parents[2]
PLACE = re.compile(r"<!--(\w+)\.(\w+)-->(.*?)<!--/-->", re.DOTALL)


def pages_of(root: Path) -> list[Path]:
    return sorted([*root.glob("*.md"), *root.glob("docs/**/*.md"), *root.glob("checkpoints/*.md")])


def _write_plot(file: Path, figure: Figure) -> None:
    figure.savefig(image := io.BytesIO(), format="png", dpi=80, metadata={"Software": None})
    if not file.is_file() or file.read_bytes() != image.getvalue():
        with atomic_file(file) as scratch:
            scratch.write_bytes(image.getvalue())


def publish(study: str, results: Mapping[str, Any], root: Path = ROOT) -> None:
    """Plots go into docs/results, and texts into their places. No result may go unshown, nor a place unfilled."""
    texts = {page: page.read_text("utf-8") for page in pages_of(root)}
    plots = {key: each for key, each in results.items() if isinstance(each, Figure)}
    places = {key for text in texts.values() for own, key, _ in PLACE.findall(text) if own == study}
    places |= {key for key in plots if any(f"{key}.png)" in text for text in texts.values())}
    require(
        not places - set(results), f"{study} does not measure {sorted(places - set(results))}. Remove those places."
    )
    require(not set(results) - places, f"no page shows {sorted(set(results) - places)} of {study}. Add their places.")

    def filled(place: re.Match[str]) -> str:
        if place[1] != study:
            return place[0]
        text = str(results[place[2]])
        margin = "\n\n" * ("\n" in text)
        return f"<!--{study}.{place[2]}-->{margin}{text}{margin}<!--/-->"

    for key, figure in plots.items():
        _write_plot(root / "docs/results" / f"{key}.png", figure)
    for page, text in texts.items():
        write_text(page, PLACE.sub(filled, text))
