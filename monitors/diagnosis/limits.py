"""The former name of `untestable`."""

from .untestable import untestable_causes

__all__ = ["untestable_causes"]
