"""The base type of every view."""

from pydantic import ConfigDict, with_config
from typing_extensions import TypedDict


# FastAPI would otherwise drop, in silence, any key that a view's type does not declare.
@with_config(ConfigDict(extra="allow"))
class View(TypedDict):
    """A JSON object that the API serves.

    Times are `datetime`s inside the daemon. Commands get them over the API, as ISO 8601 text.
    """
