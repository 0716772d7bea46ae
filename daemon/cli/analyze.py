"""Commands that compute on a recording or on counts, and store nothing of it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...monitors.core.errors import InputError
from . import tables
from .options import (
    DEFAULT_CONFIG,
    Alpha,
    AsJson,
    ConfigFile,
    Debug,
    Labels,
    MaxSize,
    MinStrength,
    Order,
    Report,
    Seed,
    given_labels,
    is_file,
)
from .output import print_json, progress, write_file

if TYPE_CHECKING:
    from ...monitors.core.recording import Recording


def analyze(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Counts JSON, CSV or .npz.")],
    all_pairs: Annotated[bool, typer.Option("--all-pairs", help="Insignificant ones too.")] = False,
    report: Report = None,
    qubits: Labels = None,
    bit_order: Order = None,
    min_strength: MinStrength = 0.01,
    max_size: MaxSize = 3,
    alpha: Alpha = 0.0,
    raw_coefficients: Annotated[
        bool, typer.Option("--raw-coefficients", help="Cluster on all coefficients, as the paper.")
    ] = False,
    seed: Seed = 0,
    config: Annotated[Path, typer.Option("-c", "--config", hidden=True)] = DEFAULT_CONFIG,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Analyse one recording. Needs no configuration."""
    _spare_the_input(file, report)
    with progress(f"Analysing {file}"):
        from ...monitors import analysis
        from ...monitors.formats import read_recording

        result = analysis.analyze(
            read_recording(file, qubits=given_labels(qubits), bit_order=bit_order),
            min_strength=min_strength,
            max_size=max_size,
            alpha=alpha,
            raw_coefficients=raw_coefficients,
            seed=seed,
        )
        found = result.to_dict(all_pairs=all_pairs)
    (print_json if as_json else tables.show_analysis)(found)
    if report:
        from ..web.pages.reports import analysis_report

        write_file(report, analysis_report(result, file.name))


def benchmark(
    source: Annotated[str, typer.Argument(metavar="FILE|DEVICE", help="A recording, or a device.")],
    instances: Annotated[int, typer.Option(min=1, max=10_000, help="MAX-2-SAT instances.")] = 300,
    tune: Annotated[
        bool, typer.Option("--tune", help="Choose max size and alpha by score.")
    ] = False,
    report: Report = None,
    qubits: Labels = None,
    bit_order: Order = None,
    min_strength: MinStrength = 0.01,
    max_size: MaxSize = 3,
    alpha: Alpha = 0.0,
    seed: Seed = 0,
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Score raw, TPN and CN on MAX-2-SAT energies. On a device this is a paid run."""
    from ...monitors.formats import read_recording
    from ...monitors.formats.text import error_prefix
    from ...monitors.model import benchmark as paper

    if is_file(source):
        _spare_the_input(Path(source), report)
        recording = read_recording(source, qubits=given_labels(qubits), bit_order=bit_order)
        held_out = None
    else:
        recording, held_out, seed = _measure_ground_states(source, instances, config)
    with progress("Scoring the models"), error_prefix(source):
        result = paper.benchmark(
            recording,
            held_out=held_out,
            instances=instances,
            seed=seed,
            max_size=max_size,
            alpha=alpha,
            tune=tune,
            min_strength=min_strength,
        )
    (print_json if as_json else tables.show_benchmark)(result.to_dict())
    if report:
        from ..web.pages.reports import benchmark_report

        write_file(report, benchmark_report(result, Path(source).name))


def _spare_the_input(file: Path, report: Path | None) -> None:
    if report and report.resolve() == file.resolve():
        raise InputError(f"The report would overwrite {file}; give --report another name.")


def _measure_ground_states(
    device: str, instances: int, config: Path
) -> "tuple[Recording, Recording | None, int]":
    """The circuits to fit on, those to score on, and the seed of their instances."""
    from ...monitors.formats import parse_recording
    from ...monitors.model.max2sat import ground_states
    from .client import connect

    with connect(config) as client:
        run = client.finished_run(device, instances)["run"]
        data = client.request("GET", ("runs", run, "recording"), {}).content
    recording = parse_recording(data, f"Run {run}")
    first = recording.circuits - instances
    if (
        first <= 0
        or (recording.prepared[first:] != ground_states(recording.qubits, instances, run)).any()
    ):
        # Some ground states were lost with a job, so any circuits serve, as for a file.
        return recording, None, run
    return recording.select(range(first)), recording.select(range(first, recording.circuits)), run


COMMANDS = (analyze, benchmark)
