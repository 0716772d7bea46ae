"""The web application: the API behind the access check."""

from fastapi import FastAPI

from ..service import Service
from ..views.status import VERSION
from ..views.views import Views
from .access import Access
from .api import ROUTERS
from .api.routing import MAX_BODY_BYTES
from .redirects import PublicRedirects


def make_app(service: Service, views: Views) -> FastAPI:
    """Return the API as an ASGI application. The daemon adds its metrics and pages to it."""
    app = FastAPI(
        title="ddotd",
        version=VERSION,
        openapi_url="/api/v1/openapi.json",
        # Relative to that document, so that it also holds under a reverse proxy's sub-path.
        servers=[{"url": "../.."}],
        # FastAPI's documentation pages load their scripts from the internet.
        docs_url=None,
        redoc_url=None,
        # Traces could carry secrets to a collector that the environment happens to name.
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
        max_body_size=MAX_BODY_BYTES,
    )
    app.state.service = service
    app.state.views = views
    for router in ROUTERS:
        app.include_router(router)
    app.add_middleware(PublicRedirects, external_url=lambda: service.config.http.external_url)
    app.add_middleware(
        Access, token=service.store.files.token(), settings=lambda: service.config.http
    )
    return app
