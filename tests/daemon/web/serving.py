"""Requests to an embedded daemon's API and pages, without a socket."""

import asyncio

import httpx

from ddotd.daemon.web.app import make_app
from ddotd.daemon.web.pages.routes import page_routes


def get(embedded, path):
    app = make_app(embedded.service, embedded.views)
    app.router.routes += page_routes(embedded.views, embedded.clock)

    async def request():
        transport = httpx.ASGITransport(app)
        async with httpx.AsyncClient(transport=transport, base_url="http://localhost") as client:
            return await client.get(path)

    return asyncio.run(request())
