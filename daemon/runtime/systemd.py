"""Tells systemd that the daemon is ready and alive. Does nothing elsewhere."""

import os
import socket
from contextlib import suppress


def notify(state: str) -> None:
    """Send one line of the sd_notify protocol, such as `READY=1`."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            # A leading @ stands for Linux's abstract namespace.
            channel.sendto(state.encode(), f"\0{address[1:]}" if address[0] == "@" else address)
