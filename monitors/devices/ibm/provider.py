"""The `ibm` provider: its keys, and the choice between the cloud and local simulation."""

from ..protocol import Device, QueuedDevice
from .settings import IbmSettings


class IbmProvider(IbmSettings):
    """An IBM Quantum backend, or with `simulator`, its snapshot on Aer."""

    def connect(self) -> Device | QueuedDevice:
        # Imported here, since the SDK takes seconds to load.
        if self.simulator:
            from .local import LocalIbmDevice

            return LocalIbmDevice(self)
        from .device import IbmDevice

        return IbmDevice(self)
