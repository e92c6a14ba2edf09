"""What we use of aiomqtt, paho and amqtt that they do not promise. An upgrade fails here first."""

import inspect

import aiomqtt
import pytest
from amqtt.broker import Broker
from paho.mqtt.client import Client

from nashfleet.broker.transport.embedded import _Broker

# The private methods that the embedded broker replaces, and what amqtt calls them with.
REPLACED = {
    "_broadcast_message": "self session topic data force_qos",
    "_client_message_loop": "self client_session handler",
    "_del_all_subscriptions": "self session",
    "_del_subscription": "self a_filter session",
    "_publish_retained_messages_for_subscription": "self subscription session",
}


async def test_aiomqtt_keeps_paho_in_client_and_paho_takes_its_socket_from_create_socket():
    class AskedError(Exception):
        pass

    def create_socket():
        raise AskedError

    paho = aiomqtt.Client("127.0.0.1")._client
    assert isinstance(paho, Client)
    assert inspect.ismethod(paho._create_socket)
    assert "self._create_socket()" in inspect.getsource(Client.reconnect)
    paho._create_socket = create_socket
    with pytest.raises(AskedError):
        paho.connect("127.0.0.1")


@pytest.mark.parametrize("name", REPLACED)
def test_amqtt_has_and_calls_each_private_method_that_is_replaced(name):
    theirs, ours = getattr(Broker, name), getattr(_Broker, name)
    assert list(inspect.signature(theirs).parameters) == REPLACED[name].split()
    assert inspect.iscoroutinefunction(theirs) == inspect.iscoroutinefunction(ours)
    assert f"self.{name}(" in inspect.getsource(Broker)


def test_no_replaced_method_is_missing_from_the_list():
    private = {name for name in vars(_Broker) if name[0] == "_" and not name.endswith("__")}
    assert private & set(dir(Broker)) == set(REPLACED)
