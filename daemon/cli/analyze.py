"""Commands that compute on one recording, and store nothing of it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...monitors.core.errors import InputError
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
    Shots,
    given_labels,
    is_file,
)
from .output import print_json, progress, write_file

if TYPE_CHECKING:
    from ...monitors.core.recording import Recording


def analyze(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Counts, shots, a matrix or a vendor's results.")
    ],
    all_pairs: Annotated[bool, typer.Option("--all-pairs", help="Insignificant ones too.")] = False,
    report: Report = None,
    qubits: Labels = None,
    bit_order: Order = None,
    shots: Shots = None,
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
    _check_report_path(file, report)
    with progress(f"Analysing {file}"):
        from ...monitors import analysis
        from ...monitors.formats.reader import read_recording_file

        reading = read_recording_file(
            file, qubits=given_labels(qubits), bit_order=bit_order, shots=shots, map_file=True
        )
        result = analysis.analyze(
            reading.recording,
            min_strength=min_strength,
            max_size=max_size,
            alpha=alpha,
            raw_coefficients=raw_coefficients,
            seed=seed,
        )
    if as_json:
        print_json(result.to_dict(all_pairs=all_pairs))
    else:
        from .analysis_tables import show_analysis

        show_analysis(result, all_pairs=all_pairs)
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
    shots: Shots = None,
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
        _check_report_path(Path(source), report)
        labels = given_labels(qubits)
        recording = read_recording(source, qubits=labels, bit_order=bit_order, shots=shots)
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
    if as_json:
        print_json(result.to_dict())
    else:
        from .analysis_tables import show_benchmark

        show_benchmark(result)
    if report:
        from ..web.pages.reports import benchmark_report

        write_file(report, benchmark_report(result, Path(source).name))


def _check_report_path(file: Path, report: Path | None) -> None:
    if report and report.resolve() == file.resolve():
        raise InputError(f"The report would overwrite {file}; give --report another name.")


def _measure_ground_states(
    device: str, instances: int, config: Path
) -> "tuple[Recording, Recording | None, int]":
    """Run the device, with the instances' ground states after its usual circuits.

    Returns the circuits to fit on, those to score on, and the seed of the instances.
    """
    from ...monitors.formats import parse_recording
    from ...monitors.model.max2sat import ground_states
    from .client import connect

    with connect(config) as client:
        run = client.finished_run(device, instances)["run"]
        data = client.request("GET", ("runs", run, "recording"), {}).content
    recording = parse_recording(data, f"Run {run}")
    first_ground_state = recording.circuits - instances
    expected = ground_states(recording.qubits, instances, run)
    if first_ground_state <= 0 or (recording.prepared[first_ground_state:] != expected).any():
        # Some ground states were lost with a job, so the circuits are split as a file's are.
        return recording, None, run
    to_fit = recording.select(range(first_ground_state))
    to_score = recording.select(range(first_ground_state, recording.circuits))
    return to_fit, to_score, run


COMMANDS = (analyze, benchmark)
