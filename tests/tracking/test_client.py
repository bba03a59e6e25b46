"""A server that limits its rate is waited for. One that is down or refuses is not."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from mlflow.exceptions import MlflowException

from hyperlens.tracking import client
from tests.helpers import free_port

pytestmark = pytest.mark.slow


@pytest.fixture
def waits(monkeypatch):
    """The seconds of each wait that was asked for, by us or by MLflow's own client."""
    monkeypatch.setattr(client.time, "sleep", (asked := []).append)
    return asked


@pytest.fixture
def server(waits):
    """Answers with its `status` until the client has waited for its `seconds`."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(server.status if sum(waits) < server.seconds else 200)
            self.end_headers()
            self.wfile.write(json.dumps({"experiment": {"name": "mine"}}).encode())

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        server.client = client.open_client(f"http://127.0.0.1:{server.server_port}")
        yield server
        server.shutdown()


def test_rate_limit_of_three_minutes_is_waited_out(server):
    server.status, server.seconds = 429, 180
    assert server.client.get_experiment("1").name == "mine"


@pytest.mark.parametrize(("status", "most"), [(429, 300), (503, 5), (401, 0)])
def test_fault_that_lasts_is_given_up_on(server, waits, status, most):
    server.status, server.seconds = status, 1e9
    with pytest.raises(MlflowException):
        server.client.get_experiment("1")
    assert sum(waits) <= most


def test_server_that_is_down_is_given_up_on_in_seconds(waits):
    with pytest.raises(MlflowException):
        client.open_client(f"http://127.0.0.1:{free_port()}").get_experiment("429")
    assert sum(waits) <= 5
