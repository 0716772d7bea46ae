"""What a noise model's JSON must satisfy to be read."""

from datetime import datetime
from typing import Annotated, Any, Self

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError, model_validator

from ..core.errors import InputError
from ..core.qubits import Label, sort_labels
from ..core.settings import Probability, QubitLabel
from .document import FORMAT, VERSION

_REMEDY = "export it again with `ddotd model`"


class _Part(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class AlertDocument(_Part):
    """An alert that was firing when the model was served."""

    name: str
    qubits: tuple[QubitLabel, ...]
    summary: str


class ClusterDocument(_Part):
    """One cluster's noise matrix, column by column."""

    qubits: Annotated[tuple[QubitLabel, ...], Field(min_length=1)]
    neighbours: tuple[QubitLabel, ...]
    columns: list[list[Probability]]
    shots: list[Annotated[float, Field(gt=0)]]

    @model_validator(mode="after")
    def _is_stochastic(self) -> Self:
        states = 2 ** len(self.qubits + self.neighbours)
        if len(set(self.qubits + self.neighbours)) < len(self.qubits + self.neighbours):
            raise ValueError("a qubit is listed twice")
        if len(self.columns) != states or len(self.shots) != states:
            raise ValueError(f"columns and shots need {states} entries each")
        if any(len(c) != 2 ** len(self.qubits) or abs(sum(c) - 1) > 1e-5 for c in self.columns):
            raise ValueError(f"a column needs {2 ** len(self.qubits)} chances that sum to one")
        return self


class ModelDocument(_Part):
    """A whole model. Each list of figures has one entry for each of `qubits`."""

    qubits: tuple[QubitLabel, ...]
    p1_given_0: list[Probability | None]
    p0_given_1: list[Probability | None]
    shots_0: list[Annotated[float, Field(ge=0)]]
    shots_1: list[Annotated[float, Field(ge=0)]]
    clusters: list[ClusterDocument]
    warnings: tuple[str, ...] = ()
    uncovered: list[Annotated[tuple[QubitLabel, ...], Field(max_length=16)]] = []
    started_at: AwareDatetime | None = None
    measured_at: list[AwareDatetime] = []
    alerts: list[AlertDocument] = []

    def times_by_qubit(self) -> dict[Label, datetime]:
        """When each qubit was measured. Earlier releases wrote only the run's `started_at`."""
        if self.measured_at:
            return dict(zip(self.qubits, self.measured_at, strict=True))
        return dict.fromkeys(self.qubits, self.started_at) if self.started_at else {}

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for errors, shots in ((self.p1_given_0, self.shots_0), (self.p0_given_1, self.shots_1)):
            if not len(errors) == len(shots) == len(self.qubits) == len(set(self.qubits)):
                raise ValueError("each qubit needs to be listed once, with its errors and shots")
            if any(e is not None and not n for e, n in zip(errors, shots, strict=True)):
                raise ValueError("an error rate rests on no shots")
        if len(self.measured_at) not in (0, len(self.qubits)):
            raise ValueError("measured_at needs one time for each qubit")
        members = [qubit for cluster in self.clusters for qubit in cluster.qubits]
        if len(set(members)) < len(members):
            raise ValueError("a qubit is in two clusters")
        named = {q for cluster in self.clusters for q in cluster.qubits + cluster.neighbours}
        if unknown := sort_labels(named - {*self.qubits}):
            raise ValueError(f"a cluster names qubit {unknown[0]}, which is not among the qubits")
        return self


def read_document(data: Any) -> ModelDocument:
    """Check parsed JSON, and raise `InputError` with the place of the first mistake."""
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise InputError(f'This is not a noise model: it lacks "format": "{FORMAT}"; {_REMEDY}.')
    version = data.get("version")
    if type(version) is not int or version < 1:
        raise InputError(f"The noise model has no valid version; {_REMEDY}.")
    if version > VERSION:
        raise InputError(
            f"The noise model has version {version}, newer than {VERSION}; upgrade ddotd."
        )
    try:
        return ModelDocument.model_validate(data)
    except ValidationError as error:
        first = error.errors()[0]
        place = " at " + ".".join(map(str, first["loc"])) if first["loc"] else ""
        reason = first["msg"].removeprefix("Value error, ")
        raise InputError(f"The noise model is damaged{place}: {reason}; {_REMEDY}.") from None
