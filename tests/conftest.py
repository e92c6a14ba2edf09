import sys

import pytest
import structlog

from nashfleet.broker.logs import configure_logs
from support.brokers import Amqtt, Mosquitto
from support.fleet import Processes


@pytest.fixture(autouse=True)
def quiet_logs():
    """Only warnings and errors, whatever an earlier test configured."""
    structlog.contextvars.clear_contextvars()
    configure_logs("warning")


@pytest.fixture(autouse=True)
def repeatable_examples(monkeypatch):
    """Hypothesis also draws constants from our modules, so examples would vary with test order."""
    if providers := sys.modules.get("hypothesis.internal.conjecture.providers"):
        monkeypatch.setattr(providers, "is_local_module_file", lambda _: False)


@pytest.fixture(params=[Amqtt, Mosquitto], ids=lambda kind: kind.name)
def broker(request, tmp_path_factory):
    """Each real broker in turn, as a process of this test's own."""
    with request.param(tmp_path_factory.mktemp("broker")) as process:
        yield process


@pytest.fixture
def mosquitto(tmp_path_factory):
    """An open Mosquitto. For passwords, TLS or an access list, use `support.brokers.Mosquitto`."""
    with Mosquitto(tmp_path_factory.mktemp("mosquitto")) as process:
        yield process


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started
