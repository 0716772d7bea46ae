"""The steps of `ddotd mitigate`: load the model, read the counts, correct them, and show that."""

import json
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypedDict

from ...monitors.core.errors import InputError
from ...monitors.core.qubits import Label, parse_label, sort_labels
from ...monitors.core.text import format_figure
from ...monitors.core.times import format_duration, iso_time, parse_time, short_time, utc_now
from ...monitors.formats import BitOrder, Reading, read_counts_file
from ...monitors.formats.text import decode, error_prefix
from ...monitors.model.caveats import MitigationWarning
from ...monitors.model.counts import labels_assumed
from ...monitors.model.distribution import Distribution
from ...monitors.model.noise_model import NoiseModel
from .options import given_labels, is_file, parse_labels
from .output import print_line, table
from .request import get

# A distribution on more qubits is too long to read, so it is listed only on request.
_MOST_LISTED_QUBITS = 10
_DIRECTIONS = {"left": "left to right", "qiskit": "right to left, as in Qiskit"}


class Figure(TypedDict):
    value: float
    stderr: float


class Expectation(Figure):
    qubits: list[Label]


class Report(TypedDict):
    """What `ddotd mitigate --json` prints."""

    qubits: list[Label]
    bit_order: str
    projected: bool
    distribution: dict[str, Figure]
    expectations: list[Expectation]
    measured_qubits: list[Label]
    counts_bit_order: str
    model_measured_at: str | None
    model_age_seconds: float | None
    warnings: list[str]


def load_model(source: str, at: str | None, config: Path) -> NoiseModel:
    """Return the model of the device or in the file that `source` names."""
    if not is_file(source):
        return NoiseModel.from_dict(get(config, "devices", source, "model", at=at))
    with error_prefix(source):
        if at:
            raise InputError("a model file has one time only; leave --at out, or name a device.")
        try:
            document = json.loads(decode(Path(source).read_bytes()))
        except OSError as error:
            raise InputError(f"cannot be read ({error.strerror}). Check the path.") from None
        except (json.JSONDecodeError, RecursionError) as error:
            raise InputError(f"not JSON ({error}). Export it again with `ddotd model`.") from None
        return NoiseModel.from_dict(document)


def read_counts(
    path: Path,
    model: NoiseModel,
    qubits: str | None,
    bit_order: BitOrder | None,
    circuit: int | None,
) -> Reading:
    """Read one circuit's counts, on labels that the model has.

    Counts without labels get the model's if they are as many, and else 0 upward, with a warning.
    """
    reading = read_counts_file(
        path, qubits=given_labels(qubits), bit_order=bit_order, circuit=circuit
    )
    recording = reading.recording
    if reading.labels_from == "assumed":
        labels = recording.qubits
        if len(labels) == len(model.qubits) and set(labels) != set(model.qubits):
            labels = model.qubits
        caveats = (labels_assumed(labels), *recording.warnings)
        recording = replace(recording, qubits=labels, warnings=caveats)
    if unknown := sort_labels(set(recording.qubits) - set(model.qubits)):
        raise InputError(
            f"{path}: qubit {unknown[0]} is not in the model; give the labels of the measured "
            "qubits with --qubits."
        )
    return replace(reading, recording=recording)


def parse_given(options: Iterable[str]) -> dict[Label, int]:
    """Read `--given` options such as `16=1` or `14=0,16=1`."""
    given: dict[Label, int] = {}
    for entry in (part for option in options for part in option.split(",")):
        label, _, state = entry.partition("=")
        if state.strip() not in ("0", "1"):
            raise InputError(
                f"--given: cannot read {entry!r}; write a qubit and its state, as 16=1."
            )
        with error_prefix("--given"):
            qubit = parse_label(label)
        if given.setdefault(qubit, int(state)) != int(state):
            raise InputError(f"--given: qubit {qubit} is given as both 0 and 1; remove one.")
    return given


def correct(
    model: NoiseModel,
    reading: Reading,
    *,
    given: Mapping[Label, int],
    idle: bool,
    marginal: str | None,
    expectations: Sequence[str],
    project: bool,
) -> Report:
    """Mitigate the counts, and work out the marginal and the Z strings that the options name."""
    measured = reading.recording.qubits
    listed = parse_labels(marginal, "--marginal") if marginal else list(measured)
    # The report carries the warnings, so Python need not print them as well.
    with warnings.catch_warnings(action="ignore", category=MitigationWarning):
        result = model.mitigate(
            reading.recording, bit_order=reading.display_bit_order, given=given, idle=idle
        )
        is_short = marginal or len(listed) <= _MOST_LISTED_QUBITS
        outcomes = result.marginal(listed, project=project) if is_short else {}
        z_strings = [_z_string(text, result) for text in expectations] or [[q] for q in listed]
        values = [result.expectation(z_string) for z_string in z_strings]
    oldest = min((model.measured_at[q] for q in measured if model.measured_at), default=None)
    return {
        "qubits": listed,
        "bit_order": result.bit_order,
        "projected": project,
        "distribution": {k: {"value": e.value, "stderr": e.stderr} for k, e in outcomes.items()},
        "expectations": [
            {"qubits": z_string, "value": estimate.value, "stderr": estimate.stderr}
            for z_string, estimate in zip(z_strings, values, strict=True)
        ],
        "measured_qubits": list(measured),
        "counts_bit_order": "left" if reading.bit_order == "left" else "qiskit",
        "model_measured_at": iso_time(oldest) if oldest else None,
        "model_age_seconds": (utc_now() - oldest).total_seconds() if oldest else None,
        "warnings": [*reading.recording.warnings, *result.warnings],
    }


def _z_string(text: str, result: Distribution) -> list[Label]:
    """The qubits of an `--expectation`, written as labels or as letters such as `IZZ`."""
    if not re.fullmatch("[IZ]+", text) or text in result.qubits:
        return parse_labels(text, "--expectation")
    if len(text) != len(result.qubits):
        raise InputError(
            f"--expectation {text} has {len(text)} letters, but the counts have "
            f"{len(result.qubits)} qubits; write one letter for each."
        )
    letters = text[::-1] if result.bit_order == "qiskit" else text
    return [qubit for qubit, letter in zip(result.qubits, letters, strict=True) if letter == "Z"]


def show_report(report: Report) -> None:
    """Print what was read, the model's age, and the corrected values."""
    direction = _DIRECTIONS[report["counts_bit_order"]]
    print_line(f"The counts were read as qubits {_listed(report['measured_qubits'])}, {direction}.")
    if report["model_measured_at"]:
        time = parse_time(report["model_measured_at"])
        age = format_duration(max(utc_now(), time) - time)
        print_line(f"The model is {age} old ({short_time(time)}).\n")
    else:
        print_line("The model's age is unknown.\n")
    table(
        f"Qubits {_listed(report['qubits'])}, {_DIRECTIONS[report['bit_order']]}",
        ["Outcome", "Probability" if report["projected"] else "Quasi-probability"],
        ([outcome, _with_error(row)] for outcome, row in report["distribution"].items()),
    )
    table(
        "",
        ["Observable", "Expectation"],
        (
            [" ".join(f"Z({qubit})" for qubit in row["qubits"]) or "I", _with_error(row)]
            for row in report["expectations"]
        ),
    )


def _listed(qubits: list[Label]) -> str:
    return ", ".join(map(str, qubits))


def _with_error(figure: Figure) -> str:
    return format_figure(figure["value"], figure["stderr"])
