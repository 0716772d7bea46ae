"""The JSON API under /api/v1, with a file for each group of routes. See docs/api.md."""

from . import control, models, notifiers, query, repair, store

ROUTERS = tuple(group.router for group in (query, models, control, repair, store, notifiers))
