"""Mutual TLS, on a Mosquitto that takes a certificate's name as the user name."""

import datetime

import pytest
import trustme
from cryptography.hazmat.primitives import serialization

from nashfleet.broker.errors import InputError, LinkError, RefusedError
from nashfleet.broker.topics import RECORD
from nashfleet.broker.transport.endpoint import Endpoint
from support.brokers import Mosquitto
from support.probes import TOPICS, Probe, connect, record


@pytest.fixture(scope="module")
def mutual(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mutual")
    with Mosquitto(folder, tls=True, client_certificates=True, fleet=TOPICS.fleet) as broker:
        yield broker


def endpoint_of(broker, **files):
    return Endpoint.parse(broker.url, ca_file=broker.ca_file, **files)


@pytest.mark.parametrize("one_file", [False, True])
async def test_a_certificate_lets_a_robot_write_under_its_own_name(mutual, tmp_path, one_file):
    files = mutual.certify("r1")
    if one_file:
        (tmp_path / "both.pem").write_text("".join(path.read_text() for path in files.values()))
        files = {"cert_file": tmp_path / "both.pem"}
    robot = Probe(TOPICS.of(RECORD), robot="r1")
    async with connect(endpoint_of(mutual, **files), robot) as connection:
        connection.send([(TOPICS.of(RECORD, "r2", "0"), record(), False)])
        connection.send([(robot.will, record(), False)])
        assert await robot.hears(1) == [(robot.will, record(), False)]


@pytest.mark.parametrize(
    ("kind", "cause"),
    [("none", "wants a client certificate"), ("foreign", "authority"), ("old", "expired")],
)
async def test_a_refused_certificate_is_named_and_ends_the_waiting(mutual, tmp_path, kind, cause):
    files = {}
    if kind == "old":
        files = mutual.certify("r1", not_after=datetime.datetime(2001, 1, 1))
    elif kind == "foreign":
        files = {"cert_file": tmp_path / "foreign.pem"}
        trustme.CA().issue_cert("r1").private_key_and_cert_chain_pem.write_to_path(*files.values())
    endpoint, refusal = endpoint_of(mutual, **files), None
    # The broker's reset often overtakes its alert, and then the cause can only be suspected.
    for _ in range(200):
        with pytest.raises(LinkError, match="client certificate") as caught:
            await connect(endpoint, Probe()).__aenter__()
        if caught.type is RefusedError:
            refusal = caught.value
            break
    assert cause in str(refusal)


def test_bad_files_are_refused_before_any_connection(mutual, tmp_path):
    own, other = mutual.certify("r1"), mutual.certify("r2")
    key = serialization.load_pem_private_key(own["key_file"].read_bytes(), None)
    (tmp_path / "locked").write_bytes(
        key.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.BestAvailableEncryption(b"word"),
        )
    )
    for change, cause in [
        ({"cert_file": None}, "needs the client certificate"),
        ({"key_file": None}, "its PEM key"),
        ({"cert_file": own["key_file"]}, "must hold a PEM certificate"),
        ({"key_file": other["key_file"]}, "does not belong"),
        ({"key_file": tmp_path / "absent"}, "cannot read the key file"),
        ({"cert_file": tmp_path}, "cannot read the certificate file"),
        ({"key_file": tmp_path / "locked"}, "passphrase"),
    ]:
        with pytest.raises(InputError, match=cause):
            endpoint_of(mutual, **own | change)
    with pytest.raises(InputError, match="client certificate needs mqtts"):
        Endpoint.parse("mqtt://127.0.0.1", **own)
