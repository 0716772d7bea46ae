"""What a provider must offer. Other packages build on these names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal, Protocol, runtime_checkable

from ..core.errors import DdotdError
from ..core.recording import Recording
from ..core.settings import Settings
from ..tomography.design import Design

CostUnit = Literal["qpu_seconds", "usd"]


class DeviceError(DdotdError):
    """A call failed. After `submit` it means that the job may or may not exist."""


class JobRefused(DeviceError):
    """The provider certainly did not take the job, and asking again will not help."""


class TryLater(DeviceError):
    """The provider certainly did not take the job, but may later: throttled, say, or offline."""


@dataclass(frozen=True)
class DeviceInfo:
    """A device as its provider describes it at this moment."""

    qubits: tuple[int, ...]
    """The labels to measure: those asked for, less the faulty ones."""
    availability: Literal["online", "offline", "retired"] = "online"
    coupling_map: tuple[tuple[int, int], ...] = ()
    calibrated_at: datetime | None = None
    readout_errors: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    """The provider's own P(1 | 0) and P(0 | 1). A single figure stands for both."""
    rep_delay: float | None = None
    """Seconds between shots. A change starts a new baseline."""
    settings: Mapping[str, str | int | float | bool | None] = field(default_factory=dict)
    """Limits, prices and options to keep with the run. No secrets."""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Part:
    """Consecutive circuits of a design that fit in one job."""

    circuits: range
    cost: float | None
    """What to reserve, in the provider's unit. None, an unknown price, stops the run."""


@dataclass(frozen=True)
class Job:
    """One part of a run, as recorded before it is submitted."""

    token: str
    """Unique and lasting. Send it as the job's tag, so that `find` can recognise the job."""
    design: Design
    """This part's circuits alone."""
    info: DeviceInfo
    """The description that the run was planned with."""
    created_at: datetime
    reserved: float
    id: str | None = None
    """The provider's name for the job, once known."""


@dataclass(frozen=True)
class JobStatus:
    state: Literal["waiting", "done", "failed"]
    """A status that the provider's adapter does not know counts as waiting."""
    seen: str
    """The status in the provider's own words, with its reason if it gave one."""
    cost: float | None = None
    """What was charged. None until the provider has done its accounting."""


@runtime_checkable
class Device(Protocol):
    """A device that costs nothing and answers in one call."""

    def describe(self) -> DeviceInfo: ...

    def measure(self, design: Design) -> Recording: ...


@runtime_checkable
class QueuedDevice(Protocol):
    """A device whose paid jobs wait in a queue and outlive the daemon.

    No method waits for a job, and none keeps state that a restart would lose.
    """

    def describe(self) -> DeviceInfo: ...

    def split(self, design: Design, info: DeviceInfo) -> Sequence[Part]:
        """Cut a design into jobs and price them. Raise `JobRefused` if it cannot run."""
        ...

    def submit(self, job: Job) -> str:
        """Send the job once, with no retries, and return its id."""
        ...

    def find(self, job: Job) -> str | None:
        """The id of the job that carries this token, if the provider lists one."""
        ...

    def poll(self, job: Job) -> JobStatus: ...

    def download(self, job: Job) -> bytes | None:
        """An ended job's results, unparsed. None if it certainly left none."""
        ...

    def parse(self, job: Job, raw: bytes) -> Recording:
        """The circuits that succeeded, with columns in the order of the design's qubits."""
        ...

    def cancel(self, job: Job) -> None: ...


class Provider(Settings):
    """A provider's own configuration keys, as Pydantic fields, and the way to its device."""

    @property
    def cost_unit(self) -> CostUnit | None:
        """What its jobs are paid in. A provider with a unit needs a budget."""
        return None

    def connect(self) -> Device | QueuedDevice:
        """Make the device. Import SDKs here, and leave the network to the device's methods."""
        raise NotImplementedError
