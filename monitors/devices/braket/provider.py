"""The `braket` provider: its keys, and the choice between the cloud and local simulation."""

from ..protocol import Device, QueuedDevice
from .settings import BraketSettings


class BraketProvider(BraketSettings):
    """A QPU on Amazon Braket, or with `simulator`, its gates on the SDK's local simulator."""

    def connect(self) -> Device | QueuedDevice:
        # Imported here, since the SDK takes seconds to load.
        if self.simulator:
            from .local import LocalBraketDevice

            return LocalBraketDevice(self)
        from .device import BraketDevice

        return BraketDevice(self)
