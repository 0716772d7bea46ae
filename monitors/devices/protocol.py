"""What a provider must offer. Other packages build on these names, so additions are optional."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Annotated, Literal, Protocol, runtime_checkable

from pydantic import BeforeValidator

from ..core.errors import DdotdError
from ..core.qubits import Label, parse_label
from ..core.recording import Recording
from ..core.settings import Settings
from ..tomography.design import Design

CostUnit = Literal["qpu_seconds", "usd"]

# A description is stored as JSON, whose keys are always text: "3" must come back as qubit 3.
_LabelKey = Annotated[Label, BeforeValidator(parse_label)]


class DeviceError(DdotdError):
    """A call to the provider failed. After `submit`, the job may or may not exist."""


class JobRefused(DeviceError):
    """The provider certainly did not take the job, and asking again will not help."""


class SpendingLimitReached(JobRefused):
    """The job would exceed a limit that is set at the provider. This raises `BudgetExhausted`."""


class TryLater(DeviceError):
    """The provider certainly did not take the job, but may later: throttled, say, or offline."""


class JobNotFound(DeviceError):
    """The provider answered that it does not have this job, or does not have its results."""


@dataclass(frozen=True)
class DeviceInfo:
    """A device as its provider describes it at this moment. Only `qubits` is required.

    >>> info = DeviceInfo(("A1", "A2"), lines={"A": ("A1", "A2")})
    >>> info.availability, info.lines["A"]
    ('online', ('A1', 'A2'))
    """

    qubits: tuple[Label, ...]
    """The labels to measure: those asked for, less the faulty ones."""
    availability: Literal["online", "offline", "retired"] = "online"
    coupling_map: tuple[tuple[Label, Label], ...] = ()
    calibrated_at: datetime | None = None
    """When the readout was last calibrated. Not the time at which the figures were published."""
    readout_errors: Mapping[_LabelKey, tuple[float, float]] = field(default_factory=dict)
    """The provider's own P(1 | 0) and P(0 | 1). If it has one figure, give that for both."""
    rep_delay: float | None = None
    """Seconds between shots. A change starts a new baseline."""
    settings: Mapping[str, str | int | float | bool | None] = field(default_factory=dict)
    """Limits, prices and options to keep with the run. No secrets."""
    warnings: tuple[str, ...] = ()
    lines: Mapping[str, tuple[Label, ...]] = field(default_factory=dict)
    """The qubits on each feed line, by the line's name."""

    def recalibrated_since(self, earlier: "DeviceInfo") -> bool:
        """Whether the readout has a later calibration date, or other figures, than in `earlier`.

        >>> before = DeviceInfo((0,), readout_errors={0: (0.01, 0.02)})
        >>> DeviceInfo((0,), readout_errors={0: (0.01, 0.03)}).recalibrated_since(before)
        True
        >>> DeviceInfo((0,)).recalibrated_since(before)
        False
        """
        date = self.calibrated_at
        if date and earlier.calibrated_at and date != earlier.calibrated_at:
            return date > earlier.calibrated_at
        return any(
            tuple(self.readout_errors[qubit]) != tuple(earlier.readout_errors[qubit])
            for qubit in self.readout_errors.keys() & earlier.readout_errors.keys()
        )


@dataclass(frozen=True)
class Part:
    """Consecutive circuits of a design that fit in one job.

    >>> len(Part(circuits=range(100, 164), cost=12.5).circuits)
    64
    """

    circuits: range
    cost: float | None
    """What to reserve, in the provider's unit. None, an unknown price, stops the run."""


@dataclass(frozen=True)
class Job:
    """One part of a run. The daemon stores it before it is submitted, and passes it to each call.

    >>> from ddotd.monitors import make_design
    >>> job = Job("ddotd-1f", make_design((0, 1)), DeviceInfo((0, 1)), datetime.now(), 0.5)
    >>> job.id is None
    True
    """

    token: str
    """Unique and lasting. Send it as the job's tag, so that `find` can recognise the job."""
    design: Design
    """This part's circuits alone."""
    info: DeviceInfo
    """The description that the run was planned with."""
    created_at: datetime
    reserved: float
    """The most that the job should cost, in the provider's unit."""
    id: str | None = None
    """The provider's name for the job, once known."""


@dataclass(frozen=True)
class JobStatus:
    """What one poll found out about a job.

    >>> JobStatus("waiting", "RUNNING", running=True).cost is None
    True
    """

    state: Literal["waiting", "done", "failed"]
    """A status that the provider's adapter does not know counts as waiting."""
    seen: str
    """The status in the provider's own words, with its reason if it gave one."""
    cost: float | None = None
    """What was charged. None until the provider has done its accounting."""
    running: bool = False
    """A waiting job is on the device now. The deadline does not cancel it."""
    cost_may_change: bool = False
    """The cost may be incomplete, so the daemon asks again now and then."""


@dataclass(frozen=True)
class Charge:
    """What a past job was charged, for a provider that learns its prices from experience.

    >>> Charge(shots=4096, info=DeviceInfo((0, 1)), reserved=6.0, cost=4.0).completed
    True
    """

    shots: int
    """Over all of the job's circuits."""
    info: DeviceInfo
    """The description that the job was planned with."""
    reserved: float
    cost: float
    completed: bool = True
    """False if the job stopped early, so that all of it would have cost more."""


@runtime_checkable
class Device(Protocol):
    """A device that costs nothing and answers in one call.

    >>> class Rig:
    ...     def describe(self): ...
    ...     def measure(self, design): ...
    >>> isinstance(Rig(), Device), isinstance(Rig(), QueuedDevice)
    (True, False)
    """

    def describe(self) -> DeviceInfo:
        """The device as it is now. Raise `DeviceError` if it cannot be reached."""
        ...

    def measure(self, design: Design) -> Recording:
        """Run the design's circuits in their order.

        Raise `TryLater` if the instrument is busy: the run is put off, and nothing has failed.
        Raise `DeviceError` for any other trouble. The device may also be `Interruptible`.
        """
        ...


@runtime_checkable
class QueuedDevice(Protocol):
    """A device whose paid jobs wait in a queue and outlive the daemon.

    No method waits for a job, and none keeps state that a restart would lose. Any of them may
    raise `DeviceError`. The device may also have the method of `LearnsPrices`, `KeepsCalibrations`
    or `ChecksSetup`.
    """

    def describe(self) -> DeviceInfo:
        """The device as it is now."""
        ...

    def split(self, design: Design, info: DeviceInfo) -> Sequence[Part]:
        """Cut a design into jobs and price them. Raise `JobRefused` if it cannot run."""
        ...

    def submit(self, job: Job) -> str:
        """Send the job once, with no retries, and return its id.

        Raise `JobRefused` or `TryLater` only if the job certainly does not exist.
        """
        ...

    def find(self, job: Job) -> str | None:
        """The id of the job that carries this token, if the provider lists one."""
        ...

    def poll(self, job: Job) -> JobStatus:
        """The job's status now. Raise `JobNotFound` if the provider does not know its id."""
        ...

    def download(self, job: Job) -> bytes | None:
        """An ended job's results, unparsed. None if it certainly left none."""
        ...

    def parse(self, job: Job, raw: bytes) -> Recording:
        """The circuits that succeeded, with columns in the order of the design's qubits."""
        ...

    def cancel(self, job: Job) -> None:
        """Ask the provider to stop the job. It is no error if the job has ended already."""
        ...


@runtime_checkable
class Interruptible(Protocol):
    """A `Device` whose measurement can be stopped: at the deadline, by `cancel`, or at shutdown."""

    def close(self) -> None:
        """Make a `measure` that runs on another thread return. The device is not used again."""
        ...


@runtime_checkable
class LearnsPrices(Protocol):
    """A queued device whose prices are estimates, which past charges can improve."""

    def learn_prices(self, info: DeviceInfo, charges: Sequence[Charge]) -> DeviceInfo:
        """`info`, with what `split` should know of these charges (newest first) in its settings."""
        ...


@runtime_checkable
class KeepsCalibrations(Protocol):
    """A queued device that can say which calibration a job ran under."""

    def describe_at(self, job: Job, ran_at: datetime) -> DeviceInfo:
        """`job.info`, with the `calibrated_at` and `readout_errors` that held at `ran_at`."""
        ...


@runtime_checkable
class ChecksSetup(Protocol):
    """A device that can test more of its set-up than `describe` does, for `ddotd check`."""

    def check_setup(self) -> Sequence[str]:
        """A sentence for each problem found, with its remedy. This must cost nothing."""
        ...


class Provider(Settings):
    """A provider's own configuration keys, as Pydantic fields, and the way to its device.

    >>> class AcmeProvider(Provider):
    ...     width: int = 4
    >>> AcmeProvider(width=8).cost_unit is None
    True
    """

    @property
    def cost_unit(self) -> CostUnit | None:
        """What its jobs are paid in. A provider with a unit needs a budget."""
        return None

    def account_keys(self) -> Mapping[str, str] | None:
        """The configuration keys that lead back to this device's jobs. Never a secret.

        They are stored with each job, so that `ddotd cancel` works after the device has left the
        configuration. None, the default, means that it cannot.
        """
        return None

    def connect(self) -> Device | QueuedDevice:
        """Make the device. Import SDKs here, and leave the network to the device's methods."""
        raise NotImplementedError
