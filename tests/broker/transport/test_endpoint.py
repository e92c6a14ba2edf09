import ssl

import pytest
import trustme

from nashfleet.broker.errors import InputError
from nashfleet.broker.transport.endpoint import Endpoint


@pytest.mark.parametrize(
    ("given", "url"),
    [
        ("mqtt://Host", "mqtt://host:1883"),
        (" mqtts://host/ ", "mqtts://host:8883"),
        ("mqtt://[::1]:99", "mqtt://[::1]:99"),
        ("ws://host/mqtt", "ws://host:80/mqtt"),
        ("wss://me:hunter2@host/a/b?token=hunter2", "wss://host:443/a/b"),
    ],
)
def test_a_url_is_completed_and_shown_without_secrets(given, url):
    endpoint = Endpoint.parse(given)
    assert endpoint.url == url
    assert "hunter2" not in f"{endpoint} {endpoint!r}"


def test_credentials_in_the_url_are_unquoted_and_arguments_override_them():
    inside = Endpoint.parse("mqtt://m%40e:a%2Fb@host")
    assert (inside.username, inside.password) == ("m@e", "a/b")
    beside = Endpoint.parse("mqtt://me:old@host", username="you", password="new")
    assert (beside.username, beside.password) == ("you", "new")


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("me:hunter2@host", "must start with"),
        ("http://me:hunter2@host", "must start with"),
        ("mqtt://me:hunter2", "port"),
        ("mqtt://me:hunter2@host:0", "port"),
        ("mqtt://me:hunter2@host:70000", "port"),
        ("mqtt://me:hunter2@", "needs a host"),
        ("mqtt://me:hunter2@[::1", "malformed"),
        ("mqtt://me:hunter2@a..b", "malformed"),
        ("ws://me:12/hunter2@host", "%2F"),
        ("mqtt://me:hunter2#@host", "%23"),
        ("mqtt://host/hunter2", "take a path"),
        ("mqtt://:hunter2@host", "user name"),
    ],
)
def test_a_bad_url_is_refused_without_its_password(url, cause):
    with pytest.raises(InputError, match=cause) as caught:
        Endpoint.parse(url)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize("ending", ["", "\n", "\r\n", "\n\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_password_file_is_read_as_editors_save_it(tmp_path, encoding, ending):
    (tmp_path / "word").write_bytes(f" pä ss {ending}".encode(encoding))
    assert Endpoint.parse("mqtt://me@host", password_file=tmp_path / "word").password == " pä ss "


@pytest.mark.parametrize("content", [None, b"", b"hunter2\nmore", b"hunter2\xff", b"hunter2" * 999])
def test_a_bad_password_file_is_named_and_not_quoted(tmp_path, content):
    if content is not None:
        (tmp_path / "word").write_bytes(content)
    with pytest.raises(InputError, match=r"password file .*word") as caught:
        Endpoint.parse("mqtt://me@host", password_file=tmp_path / "word")
    assert "hunter2" not in str(caught.value)


def test_a_ca_file_must_exist_hold_a_certificate_and_go_with_tls(tmp_path):
    ca_file = tmp_path / "ca.pem"
    with pytest.raises(InputError, match="cannot read the CA file"):
        Endpoint.parse("mqtts://host", ca_file=ca_file)
    ca_file.write_text("nothing")
    with pytest.raises(InputError, match="no PEM certificate"):
        Endpoint.parse("mqtts://host", ca_file=ca_file)
    trustme.CA().cert_pem.write_to_path(ca_file)
    with pytest.raises(InputError, match="not encrypted"):
        Endpoint.parse("mqtt://host", ca_file=ca_file)
    context = Endpoint.parse("wss://host", ca_file=ca_file).tls_context()
    assert context.check_hostname and context.verify_mode == ssl.CERT_REQUIRED
