"""Proxies on loopback. Each passes everything to one local port, and looks up no name."""

import select
import socket
import socketserver
import subprocess
import threading
from contextlib import contextmanager, suppress

from tests.harness import free_port, program, wait_for

_NGINX = """
daemon off; master_process off; pid nginx.pid; events {{}}
http {{
    access_log off;
    client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .;
    uwsgi_temp_path .; scgi_temp_path .;
    server {{ listen 127.0.0.1:{port}; {location} }}
}}
"""


def tinyproxy(folder, receiver_port):
    """A real forward proxy, which wants the user `lab` and the password `proxy-password`."""
    port = free_port()
    config = folder / "tinyproxy.conf"
    config.write_text(
        f"Port {port}\nListen 127.0.0.1\nBasicAuth lab proxy-password\n"
        f"Upstream http 127.0.0.1:{receiver_port}\n"
    )
    return _running(port, program("tinyproxy"), "-d", "-c", config)


def nginx(folder, port, location):
    """A real reverse proxy, with this `location` block."""
    config = folder / "nginx.conf"
    config.write_text(_NGINX.format(port=port, location=location))
    command = (program("nginx", "/usr/sbin/nginx"), "-e", "stderr", "-p", folder, "-c", config)
    return _running(port, *command)


@contextmanager
def _running(port, *command):
    def listening():
        assert process.poll() is None, f"{command[0]} has exited"
        with suppress(ConnectionError), socket.create_connection(("127.0.0.1", port)):
            return True

    with subprocess.Popen(command) as process:
        try:
            wait_for(listening, command[0])
            yield port
        finally:
            process.kill()


@contextmanager
def socks_proxy(receiver_port):
    """A SOCKS 5 proxy (RFC 1928). Yields its port, and a list of the hosts asked for."""
    hosts = []

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            client = self.request
            _version, method_count = client.recv(2, socket.MSG_WAITALL)
            client.recv(method_count, socket.MSG_WAITALL)
            client.sendall(b"\x05\x00")
            *_, name_length = client.recv(5, socket.MSG_WAITALL)
            hosts.append(client.recv(name_length + 2, socket.MSG_WAITALL)[:-2].decode())
            client.sendall(b"\x05\x00\x00\x01" + bytes(6))
            with socket.create_connection(("127.0.0.1", receiver_port)) as server:
                _relay(client, server)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as proxy:
        threading.Thread(target=proxy.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield proxy.server_address[1], hosts
        finally:
            proxy.shutdown()


def _relay(one, other):
    while True:
        [source, *_], _, _ = select.select([one, other], [], [])
        data = source.recv(1 << 16)
        if not data:
            return
        (other if source is one else one).sendall(data)
