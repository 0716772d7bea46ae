"""What all API routes share: argument types, access to the service, and error responses."""

from collections.abc import Callable, Coroutine
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.routing import APIRoute
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from ....monitors.core.errors import InputError
from ....store.errors import StoreError
from ...runs.holds import DevicePaused
from ...runs.requests import DeviceBusy
from ...runtime.logs import describe_error
from ...service import NotFound, Service
from ...views.views import Views

MAX_BODY_BYTES = 1 << 30

# The first match counts, so a subclass stands before its parent.
_ERROR_STATUSES = (
    (NotFound, 404),
    (InputError, 400),
    (DeviceBusy, 409),
    (DevicePaused, 423),
    (StoreError, 503),
)


async def _service(request: Request) -> Service:
    return request.app.state.service


async def _views(request: Request) -> Views:
    return request.app.state.views


ServiceArgument = Annotated[Service, Depends(_service)]
ViewsArgument = Annotated[Views, Depends(_views)]
Limit = Annotated[int, Query(ge=1, le=10**9)]
OptionalLimit = Annotated[int | None, Query(ge=1, le=10**9)]
RunId = Annotated[int, Path(ge=1, le=10**15)]


class ErrorBody(BaseModel):
    """The body of every response whose status is not a success."""

    error: str


def status_of(error: Exception) -> int:
    """Return the HTTP status that stands for this error; 500 for an unexpected one."""
    return next((status for kind, status in _ERROR_STATUSES if isinstance(error, kind)), 500)


def error_response(error: Exception, status: int | None = None) -> Response:
    """Return `{"error": …}` without secrets, by default with the error's own status."""
    return JSONResponse({"error": describe_error(error)}, status or status_of(error))


class _Route(APIRoute):
    """Refuses misspelt query arguments, and answers every failure with an `ErrorBody`."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_with_errors(request: Request) -> Response:
            try:
                self._refuse_unknown_arguments(request)
                return await handle(request)
            except HTTPException:
                raise
            except RequestValidationError as failure:
                problems = (f"{error['loc'][-1]}: {error['msg']}" for error in failure.errors())
                return error_response(InputError(f"Bad argument {'; '.join(problems)}."))
            except Exception as error:
                return error_response(error)

        return handle_with_errors

    def _refuse_unknown_arguments(self, request: Request) -> None:
        known = [parameter.alias for parameter in self.dependant.query_params]
        if unknown := request.query_params.keys() - known:
            takes = ", ".join(known) or "none"
            raise InputError(f"Bad argument {min(unknown)}: unknown; this route takes {takes}.")


def make_router(prefix: str = "/api/v1") -> APIRouter:
    """Return an empty router. FastAPI runs its plain functions on worker threads."""
    return APIRouter(
        prefix=prefix,
        route_class=_Route,
        responses={"default": {"model": ErrorBody, "description": "What went wrong"}},
    )
