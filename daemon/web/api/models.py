"""Routes that serve a device's noise model."""

from typing import Literal

from ....monitors.model.noise_model import NoiseModel
from ...views.views import Json
from .routing import ViewsArgument, make_router

router = make_router()


@router.get("/devices/{name}/model")
def model(
    views: ViewsArgument,
    name: str,
    at: str | None = None,
    format: Literal["json", "mthree"] = "json",
) -> Json:
    """The noise model in force at a time or after a run; by default, now."""
    document = views.model(name, at)
    return document if format == "json" else NoiseModel.from_dict(document).to_mthree()
