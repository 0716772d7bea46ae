"""Routes that help to use a device: its noise model, and its best qubits."""

from typing import Annotated, Literal

from fastapi import Query
from fastapi.responses import JSONResponse

from ....monitors.core.settings import MAX_DEVICE_QUBITS
from ....monitors.model.noise_model import NoiseModel
from ...views.model import ModelView, model_view
from ...views.qubits import QubitChoice, qubit_choice
from .routing import ServiceArgument, make_router

router = make_router()


@router.get("/devices/{name}/model", response_model=ModelView)
def model(
    service: ServiceArgument,
    name: str,
    at: str | None = None,
    format: Literal["json", "mthree"] = "json",
) -> ModelView | JSONResponse:
    """The noise model in force at a time or after a run; by default, now.

    With the format `mthree`, the answer is that package's calibration file instead.
    """
    view = model_view(service.store, service.worker(name).context.name, at)
    return view if format == "json" else JSONResponse(NoiseModel.from_dict(view).to_mthree())


@router.get("/devices/{name}/qubits")
def qubits(
    service: ServiceArgument,
    name: str,
    best: Annotated[int | None, Query(ge=1, le=MAX_DEVICE_QUBITS)] = None,
) -> QubitChoice:
    """The qubits ranked by their readout, those to avoid, and the `best` so many connected ones."""
    return qubit_choice(service, service.worker(name).context.config, best)
