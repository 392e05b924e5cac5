"""What `fecgml extract --beats` names, and which recording and fetus it is for."""

from dataclasses import replace
from pathlib import Path

from fecgml.cli.terminal import tell
from fecgml.data import Recording
from fecgml.data.beat_files import read_labels
from fecgml.data.labels import ENDING, KEPT_FILE, SAVED_FILES, Labels, is_label_file, read_label_file
from fecgml.errors import InputError, require
from fecgml.extractors import Extraction


class Corrections:
    """One list of beats for one recording, or a folder of those that reports saved, for any number."""

    def __init__(self, path: Path, n_files: int, n_fetuses: int, out: Path) -> None:
        require(path.exists(), f"{path} does not exist. Check --beats.")
        self.path, self.saved = path, dict[Path, Labels]()
        if path.is_dir() and not (path / "beats.csv").is_file():
            files = sorted(path.glob(f"[!.]{SAVED_FILES}"))
            require(files, f"{path} holds no *{ENDING} that a report saved. Check --beats.")
            saved = {file: read_label_file(file) for file in (*out.rglob(KEPT_FILE), *files)}
            self.saved = dict(sorted(saved.items(), key=lambda pair: pair[1].saved))
        else:
            require(
                n_files == 1 and (n_fetuses == 1 or is_label_file(path)),
                "--beats corrects one fetus of one file. Name one, or a folder of the files that reports saved.",
            )

    def _labels_of(self, recording: Recording) -> dict[int, Labels]:
        """By fetus. Of several files, the one that was saved last."""
        signals = recording.signals.numpy()
        if self.saved:
            files = {
                each.fetus: file
                for file, each in self.saved.items()
                if each.signature and each.fit(signals, recording.duration_s)
            }
            for file in files.values():
                tell("note", f"{recording.name} takes its beats from {file}.")
            return {fetus: self.saved[file] for fetus, file in files.items()}
        labels = read_labels(self.path, recording.fs)
        if not labels.fit(signals, recording.duration_s):
            raise InputError(
                f"{self.path} holds the beats of another signal ({labels.recording}) than {recording.name}. Name that "
                "recording. If it is the same one, filtered or cut, delete `signature` and `duration_s` in the file."
            )
        return {labels.fetus: labels}

    def applied(self, result: Extraction, recording: Recording) -> Extraction:
        fetuses = list(result.fetuses)
        for number, labels in (own := self._labels_of(recording)).items():
            if not 1 <= number <= len(fetuses):
                raise InputError(f"the beats for {recording.name} are those of fetus {number}. Add --fetuses 2.")
            fetuses[number - 1] = fetuses[number - 1].with_labels(replace(labels, recording=result.name))
        if not own:
            tell("note", f"{self.path} has no beats for {recording.name}, which stays labelled by {result.method}.")
        return replace(fetuses[0], twin=fetuses[1]) if len(fetuses) > 1 else fetuses[0]
