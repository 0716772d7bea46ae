"""The route that tries the notifiers."""

from ....alerts.alert import make_test_alert
from ....alerts.notifiers import DeliveryError
from ....monitors.core.errors import InputError
from ...config.error_messages import suggestion
from ...service import NotFound
from ...views.views import Json
from .routing import ServiceArgument, make_router

router = make_router()


@router.post("/test-alert")
def send_test_alert(service: ServiceArgument, notifier: str | None = None) -> list[Json]:
    """Send a test alert to one notifier or to all, and return each one's error."""
    known = service.config.notifiers
    if not known:
        raise InputError(f"{service.config.path} has no notifiers; add one under notifiers.")
    if notifier and notifier not in known:
        raise NotFound(f"No notifier is called {notifier!r}; {suggestion(notifier, known)}")
    now = service.clock()
    results = []
    for name in [notifier] if notifier else known:
        alert = make_test_alert(now)
        error = None
        try:
            known[name].send(alert.id, [alert], service.base_url, now)
        except DeliveryError as failure:
            error = str(failure)
        results.append({"notifier": name, "error": error})
    return results
