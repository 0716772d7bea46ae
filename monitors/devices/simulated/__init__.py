"""A seeded device with planted errors, cross-talk, faults and scripted changes."""

from .provider import SimulatedProvider

__all__ = ["SimulatedProvider"]
