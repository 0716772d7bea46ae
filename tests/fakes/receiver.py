"""A webhook receiver on loopback."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Receiver:
    """Keeps the JSON of each POST in `messages`.

    To refuse messages set `status`, to a number or to a function of the message. Set `location`
    to add that header, and clear `answering` to stall.
    """

    def __init__(self):
        self.status = 200
        self.location = None
        self.answering = threading.Event()
        self.answering.set()
        self.attempts = 0
        self.messages = []
        self.headers = []
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.receiver = self
        self.port = self._server.server_port
        self.url = f"http://127.0.0.1:{self.port}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def notifier(self, name="hook", **keys):
        """The entry of `notifiers` that sends here."""
        return {"name": name, "type": "webhook", "url": self.url, "retry_after": "50ms"} | keys

    @property
    def alerts(self):
        """Each alert received, as its name and state."""
        return [(a["name"], a["state"]) for message in self.messages for a in message["alerts"]]

    def close(self):
        self.answering.set()
        self._server.shutdown()
        self._server.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        receiver = self.server.receiver
        message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        receiver.attempts += 1
        receiver.answering.wait()
        status = receiver.status(message) if callable(receiver.status) else receiver.status
        if status == 200:
            receiver.messages.append(message)
            receiver.headers.append(self.headers)
        self._answer(status, receiver.location)

    def do_GET(self):
        """Like many real receivers, it has a page that anybody may fetch."""
        self._answer(200)

    def _answer(self, status, location=None):
        self.send_response(status)
        if location:
            self.send_header("Location", location)
        self.send_header("Content-Length", "0")
        self.end_headers()

    def log_message(self, *_):
        pass
