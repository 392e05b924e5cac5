"""fecgml extract"""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from fecgml.cli.batch import Writer, absolute, folder_for, for_each_file
from fecgml.cli.corrections import Corrections
from fecgml.cli.settings import allow_local_classes, parse_settings
from fecgml.cli.terminal import printable, tell
from fecgml.data import Recording
from fecgml.data.labels import KEPT_FILE
from fecgml.data.reading import locate, read
from fecgml.extractors.api import attempted, build_extractor, checked_device, extract_each
from fecgml.extractors.running import JobResult
from fecgml.report.analysis_files import Analysis
from fecgml.report.extraction_files import write_fetuses
from fecgml.report.tables import number


def _line(analysis: Analysis) -> str:
    result, rhythm = analysis.result, analysis.rhythm.name
    return (
        f"{result.status}, {len(result.beats)} beats, fetus {number(result.median_fhr_bpm, 0)} bpm"
        f"{'' if rhythm in ('regular', 'unknown') else f' ({rhythm})'}, "
        f"mother {number(result.median_mhr_bpm, 0)} bpm, coverage {result.coverage:.0%}"
    )


def run(arguments: Namespace) -> int:
    corrections = arguments.beats and Corrections(
        arguments.beats, len(arguments.files), arguments.fetuses, arguments.out
    )
    if Path(arguments.method).suffix or arguments.settings:
        allow_local_classes()
    extractor = build_extractor(arguments.method, **parse_settings(arguments.settings))
    device = checked_device(arguments.device)

    def writers_for(sources: list[Path]) -> Iterator[Writer]:
        flags = arguments.fs, arguments.leads, arguments.chest, arguments.variable
        requests = (attempted(partial(read, source, *flags), extractor) for source in sources)
        outcomes = extract_each(requests, device, n_requests=len(sources), fetuses=arguments.fetuses, sole=extractor)
        for source, pair in zip(sources, outcomes, strict=True):
            yield partial(write, source, *pair)

    def write(source: Path, recording: Recording | None, outcome: JobResult, folder: Path) -> str:
        result = replace(outcome.or_raise(), method=arguments.method)
        assert recording is not None
        result = corrections.applied(result, recording) if corrections else result
        notes, home = list(result.notes), folder_for(absolute(source), arguments.out)
        notes += [f"second fetus: {note}" for each in result.fetuses[1:] for note in each.notes if note not in notes]
        if (home / KEPT_FILE).is_file() and not result.labels:
            notes.append(f"the beats were corrected before. To use those again, add --beats {home / KEPT_FILE}")
        for note in dict.fromkeys(notes):
            tell("warning", f"{source.name}: {note}")
        written = write_fetuses(folder, result, absolute(source), arguments.report, recording, home, arguments.variable)
        lines = map(_line, written)
        return f"{printable(source.name)}: {'; second fetus: '.join(lines)}"

    return for_each_file(arguments.files, arguments.out, locate, writers_for)
