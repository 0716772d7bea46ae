"""A lab's own program as a device: the circuits go to its standard input, and results come back."""

from .provider import CommandProvider

__all__ = ["CommandProvider"]
