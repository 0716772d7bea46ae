"""Readout cross-talk by detector overlapping tomography (arXiv:2311.10661).

The names here are ddotd's public Python API; the modules behind them may change. Each loads on
first use, so that importing the package does not import NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .analysis import Analysis as Analysis
    from .analysis import analyze as analyze
    from .core.errors import InputError as InputError
    from .core.recording import Recording as Recording
    from .devices.protocol import Charge as Charge
    from .devices.protocol import Device as Device
    from .devices.protocol import DeviceError as DeviceError
    from .devices.protocol import DeviceInfo as DeviceInfo
    from .devices.protocol import Job as Job
    from .devices.protocol import JobNotFound as JobNotFound
    from .devices.protocol import JobRefused as JobRefused
    from .devices.protocol import JobStatus as JobStatus
    from .devices.protocol import Part as Part
    from .devices.protocol import Provider as Provider
    from .devices.protocol import QueuedDevice as QueuedDevice
    from .devices.protocol import SpendingLimitReached as SpendingLimitReached
    from .devices.protocol import TryLater as TryLater
    from .devices.simulated import SimulatedProvider as SimulatedProvider
    from .diagnosis.diagnosis import Diagnosis as Diagnosis
    from .formats import read_recording as read_recording
    from .model.benchmark import BenchmarkResult as BenchmarkResult
    from .model.benchmark import benchmark as benchmark
    from .model.caveats import MitigationWarning as MitigationWarning
    from .model.clustering import Cluster as Cluster
    from .model.clustering import find_clusters as find_clusters
    from .model.distribution import Distribution as Distribution
    from .model.distribution import Estimate as Estimate
    from .model.fit import fit_model as fit_model
    from .model.fit import prediction_error as prediction_error
    from .model.max2sat import ground_states as ground_states
    from .model.noise_model import NoiseModel as NoiseModel
    from .tomography.bounds import sample_complexity as sample_complexity
    from .tomography.design import Design as Design
    from .tomography.design import make_design as make_design
    from .tomography.estimators import weakest_detectable as weakest_detectable
    from .tomography.povm import Povm as Povm
    from .tomography.reduced import reduced_noise_matrix as reduced_noise_matrix
    from .tomography.reduced import reduced_povm as reduced_povm

_EXPORTS = {
    "analysis": ("Analysis", "analyze"),
    "devices.protocol": (
        "Charge",
        "Device",
        "DeviceError",
        "DeviceInfo",
        "Job",
        "JobNotFound",
        "JobRefused",
        "JobStatus",
        "Part",
        "Provider",
        "QueuedDevice",
        "SpendingLimitReached",
        "TryLater",
    ),
    "devices.simulated": ("SimulatedProvider",),
    "core.errors": ("InputError",),
    "diagnosis.diagnosis": ("Diagnosis",),
    "formats": ("read_recording",),
    "model.benchmark": ("BenchmarkResult", "benchmark"),
    "model.caveats": ("MitigationWarning",),
    "model.clustering": ("Cluster", "find_clusters"),
    "model.distribution": ("Distribution", "Estimate"),
    "model.fit": ("fit_model", "prediction_error"),
    "model.max2sat": ("ground_states",),
    "model.noise_model": ("NoiseModel",),
    "core.recording": ("Recording",),
    "tomography.bounds": ("sample_complexity",),
    "tomography.design": ("Design", "make_design"),
    "tomography.estimators": ("weakest_detectable",),
    "tomography.povm": ("Povm",),
    "tomography.reduced": ("reduced_noise_matrix", "reduced_povm"),
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names}

if not TYPE_CHECKING:
    # Hidden from type checkers, which would otherwise accept any misspelt name.
    __all__ = sorted(_MODULES)

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".{_MODULES[name]}", __name__), name)

    def __dir__() -> list[str]:
        return __all__
