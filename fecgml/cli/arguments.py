"""Every command's flags. Nothing heavy is imported here, so that --help answers at once."""

import math
from argparse import ArgumentParser, ArgumentTypeError, Namespace, RawDescriptionHelpFormatter
from collections.abc import Sequence
from pathlib import Path

from fecgml.version import NOTICE, __version__

COMPARE_EXAMPLES = """examples:
  fecgml compare data=adfecgdb extractors=[default,rls,anfis] output_dir=out
  fecgml compare data=folder data.path=my_recordings output_dir=out
  fecgml compare -m extractors=[rls] extractor.rls.order=8,16,32 output_dir=out
  fecgml compare -m extractors=[pipeline] canceller=none,template,rls detector=viterbi,cwt output_dir=out"""
STREAM_HELP = """Standard input has a row for each sample, and a column for each lead in µV. A first row may name them.
Each line of output is a beat, or a change of the status or of the lost leads.

example:
  my_recorder | fecgml stream --fs 1000"""
TRAIN_EXAMPLES = """examples:
  fecgml train -m experiment=anfis model=anfis_a,anfis_d output_dir=out
  fecgml train experiment=anfis data=challenge2013 split=leave_one_out launcher=local output_dir=out
  fecgml train -m experiment=anfis optimizer.lr=0.01,0.1 launcher=slurm hydra.launcher.partition=gpu trainer=gpu"""


def _positive(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise ArgumentTypeError(f"must be a positive number, not {text!r}")
    return value


def _add_settings(command: ArgumentParser, help_text: str) -> None:
    command.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", dest="settings", help=help_text)


def _add_reading(command: ArgumentParser) -> None:
    command.add_argument("--fs", type=_positive, metavar="HZ", help="the sampling rate, for a file that states none")
    command.add_argument("--variable", metavar="NAME", help="the array, or LabChart's block, where a file has several")


def _add_leads(command: ArgumentParser) -> None:
    command.add_argument("--leads", metavar="A,B", help="the abdominal leads, by name or by number from 1")
    command.add_argument("--chest", metavar="A,B", help="the mother's chest leads, likewise")


def _add_trace_columns(command: ArgumentParser) -> None:
    command.add_argument("--fhr", metavar="COLUMN", help="the fetal rate or its sensor, by name or by number from 1")
    command.add_argument("--uc", metavar="COLUMN", help="the contractions, likewise")
    command.add_argument("--mhr", metavar="COLUMN", help="the mother's rate, likewise")


def _add_hydra(command: ArgumentParser) -> None:
    command.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="Hydra overrides")
    command.add_argument("-m", "--multirun", action="store_true", help="sweep the values that are separated by commas")
    _add_config_dir(command)


def _add_config_dir(command: ArgumentParser) -> None:
    command.add_argument(
        "--config-dir",
        "-cd",
        action="append",
        default=[],
        type=Path,
        metavar="DIR",
        help="a folder of your own configs",
    )
    command.add_argument("--cfg", "-c", nargs="?", const="job", help="print the resolved config and stop")


def parser_of_commands() -> ArgumentParser:
    parser = ArgumentParser(prog="fecgml", description=f"Fetal ECG extraction from abdominal electrodes. {NOTICE}")
    parser.add_argument("--version", action="version", version=f"fecgml {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def add(name: str, handler: str, summary: str, epilog: str | None = None) -> ArgumentParser:
        command = commands.add_parser(
            name,
            help=summary,
            description=summary,
            epilog=epilog,
            formatter_class=RawDescriptionHelpFormatter,
        )
        command.set_defaults(handler=handler)
        return command

    extract = add("extract", "extract:run", "fetal beats, rate and waveform from recordings")
    extract.add_argument("files", nargs="+", type=Path, metavar="FILE")
    extract.add_argument("--out", required=True, type=Path, metavar="DIR", help="gets a folder for each file")
    extract.add_argument("--method", default="default", help="a name from `fecgml list`, a YAML config or a checkpoint")
    _add_leads(extract)
    _add_reading(extract)
    extract.add_argument(
        "--fetuses", type=int, choices=(1, 2), default=1, help="2 for twins: the second gets the subfolder fetus_2"
    )
    extract.add_argument(
        "--beats", type=Path, metavar="FILE", help="corrected fetal beats, or a folder of the files that reports saved"
    )
    extract.add_argument("--device", default="cpu", help="cpu, cuda, cuda:1, ...")
    extract.add_argument("--report", action="store_true", help="also write report.html")
    _add_settings(extract, "a setting of the method; may be repeated")

    stream = add("stream", "stream:run", "fetal beats of a live signal, as JSON lines", STREAM_HELP)
    stream.add_argument("--fs", required=True, type=_positive, metavar="HZ", help="the sampling rate")
    stream.add_argument("--method", default="default", help="as for extract")
    _add_leads(stream)
    stream.add_argument("--device", default="cpu", help="cpu, cuda, cuda:1, ...")
    _add_settings(stream, "a setting of the method, history_s or refresh_s; may be repeated")

    inspect = add("inspect", "inspect:run", "how a file is read: its format, rate, channels, and every assumption")
    inspect.add_argument("files", nargs="+", type=Path, metavar="FILE", help="a recording, a CTG, or a list of beats")
    for add_flags in (_add_leads, _add_trace_columns, _add_reading):
        add_flags(inspect)
    inspect.add_argument("--json", action="store_true", help="print JSON")

    score = add("score", "score:run", "match detected beats to reference beats")
    score.add_argument("reference", type=Path, help="a list of beats in any format, or a labelled recording")
    score.add_argument("detected", type=Path, help="the same, or a folder from `extract`")
    score.add_argument("--tolerance", type=_positive, default=0.05, metavar="SECONDS", help="default: 0.05")
    _add_reading(score)
    score.add_argument(
        "--report", type=Path, metavar="DIR", help="write agreement.html there: Bland-Altman and rate plots"
    )
    score.add_argument("--json", action="store_true", help="print JSON")

    simulate = add("simulate", "simulate:run", "WFDB recordings with their true beats and clean sources")
    simulate.add_argument("--out", required=True, type=Path, metavar="DIR")
    simulate.add_argument("--records", "-n", type=int, default=3, metavar="N", help="default: 3")
    simulate.add_argument("--seed", type=int, default=0)
    simulate.add_argument("--duration", type=_positive, default=60.0, metavar="SECONDS", help="default: 60")
    simulate.add_argument("--fs", type=_positive, default=500.0, metavar="HZ", help="default: 500")
    _add_settings(simulate, "a setting of the simulator, e.g. snr_db=[0,6] or fetus=false; may be repeated")

    _add_hydra(add("compare", "experiment:compare", "every extractor on every record of a dataset", COMPARE_EXAMPLES))
    _add_hydra(add("train", "experiment:train", "cross-validated training, one run or a sweep", TRAIN_EXAMPLES))

    results = add("results", "results:run", "ranking, statistics and report of finished or partial runs")
    results.add_argument("folders", nargs="+", type=Path, metavar="DIR")
    results.add_argument(
        "--metric", help="a column of results.csv, such as si_sdr_db: ranks all that was scored on the same records"
    )
    results.add_argument(
        "--format", choices=("text", "csv", "markdown", "latex"), default="text", help="of what is printed"
    )
    results.add_argument(
        "--out", type=Path, metavar="DIR", help="for the report and the tables; default: the first DIR"
    )

    export = add("export", "export:run", "a model as a file that runs without fecgml")
    export.add_argument(
        "model", metavar="NAME_OR_CHECKPOINT", help="such as default, hos_cumulant, rls, or a model.ckpt"
    )
    export.add_argument("--out", required=True, type=Path, metavar="FILE", help=".pt (TorchScript), .pt2 or .onnx")
    export.add_argument("--whole", action="store_true", help="the whole extractor, from raw µV to beats; needs .pt")
    _add_settings(export, "a setting of the method, e.g. order=32 for rls; may be repeated")

    ctg = add("ctg", "ctg:run", "baseline, events, FIGO class and scores of heart-rate traces")
    ctg.add_argument("files", nargs="+", type=Path, metavar="FILE", help="a CTG, extract's fhr.csv, or beats")
    ctg.add_argument("--out", required=True, type=Path, metavar="DIR", help="gets a folder for each file")
    _add_trace_columns(ctg)
    _add_reading(ctg)
    ctg.add_argument("--scorer", default="fuzzy", help="a checkpoint from experiment=ctg_outcome; default: fuzzy")
    ctg.add_argument(
        "--baseline",
        default="learnt",
        help="learnt, median, or a checkpoint from experiment=ctg_events; default: learnt",
    )
    ctg.add_argument(
        "--false-signals",
        default="learnt",
        metavar="DETECTOR",
        help="learnt, none, or a checkpoint from experiment=ctg_false_signals; default: learnt",
    )
    ctg.add_argument(
        "--until", type=float, metavar="MIN", help="judge the hour that ends at this minute; default: the last"
    )
    ctg.add_argument(
        "--join",
        choices=("earliest", "optimistic", "pessimistic", "majority"),
        help="the files are one patient's traces, in order of time: also give one verdict for them",
    )
    ctg.add_argument("--report", action="store_true", help="also write report.html")

    download = add("download", "download:run", "fetch a public database into the data folder")
    download.add_argument(
        "dataset", metavar="DATASET", help="a PhysioNet dataset from `fecgml list`, or nstdb or mitdb"
    )
    download.add_argument("--mirror", metavar="URL", help="a server in PhysioNet's layout; default: FECGML_MIRROR")

    _add_config_dir(add("list", "listing:run", "extractors, their stages, models, experiments and datasets"))

    return parser


def parse(argv: Sequence[str] | None) -> Namespace:
    parser = parser_of_commands()
    arguments, rest = parser.parse_known_args(argv)
    if hasattr(arguments, "overrides") and not any(word.startswith("-") for word in rest):
        arguments.overrides += rest  # overrides may stand on both sides of a flag
    elif rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    return arguments
