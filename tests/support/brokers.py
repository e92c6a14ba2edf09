"""Real brokers as processes on loopback, which a test can kill, freeze and start again."""

import getpass
import os
import shutil
import signal
import socket
import subprocess
import sys

import pytest

from nashfleet.broker.transport.endpoint import LOOPBACK, Endpoint
from nashfleet.broker.transport.mosquitto import access_list, configuration
from nashfleet.broker.transport.packets import MAX_PACKET_BYTES
from support.waiting import until

_EMBEDDED = """
import asyncio, sys
from nashfleet.broker.transport.embedded import embedded_broker

async def serve():
    async with embedded_broker(int(sys.argv[1])):
        await asyncio.Event().wait()

asyncio.run(serve())
"""


def reserve_port():
    """A socket that is bound but not listening: a broker can share its port, and no one gets it."""
    holder = socket.socket()
    holder.bind((LOOPBACK, 0))
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    if sys.platform != "linux":  # Elsewhere the port cannot be shared.
        port = holder.getsockname()[1]
        holder.close()
        return holder, port
    return holder, holder.getsockname()[1]


def find_program(name):
    path = shutil.which(name, path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))
    if path is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{name} is not installed")
    return path


class BrokerProcess:
    """A context manager that starts the broker and kills it. Its output goes to `log`."""

    scheme = "mqtt"

    def __init__(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        self.log = folder / "broker.log"
        self.process = None
        self.command = []
        self._holders = []
        self.port = self._reserve()

    @property
    def url(self):
        return f"{self.scheme}://{LOOPBACK}:{self.port}"

    @property
    def endpoint(self):
        return Endpoint.parse(self.url)

    def start(self):
        """Start with an empty store, on the same port, and wait until it listens."""
        assert self.process is None, "the broker is already running"
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log)
        until(self._listens, timeout=30)

    def kill(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()
            self.process = None

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)
        os.waitpid(self.process.pid, os.WUNTRACED)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.kill()
        for holder in self._holders:
            holder.close()

    def _reserve(self):
        holder, port = reserve_port()
        self._holders.append(holder)
        return port

    def _listens(self):
        assert self.process.poll() is None, f"the broker exited:\n{self.log.read_text()}"
        with socket.socket() as probe:
            return probe.connect_ex((LOOPBACK, self.port)) == 0


class Amqtt(BrokerProcess):
    name = "amqtt"

    def __init__(self, folder):
        super().__init__(folder)
        self.command = [sys.executable, "-c", _EMBEDDED, str(self.port)]


class Mosquitto(BrokerProcess):
    """`users` maps names to passwords, and `fleet` switches on that fleet's access list.

    With `tls`, the certificate is for `certified_host` and `ca_file` vouches for it.
    """

    name = "mosquitto"

    def __init__(
        self,
        folder,
        *,
        users=None,
        fleet=None,
        tls=False,
        websockets=False,
        certified_host=LOOPBACK,
    ):
        program = find_program("mosquitto")
        super().__init__(folder)
        self.users = users or {}
        self.ca_file = None
        self.websocket_port = self._reserve() if websockets else None
        files = {}
        if tls:
            self.scheme, self.ca_file = "mqtts", folder / "ca.pem"
            files |= _certify(certified_host, self.ca_file)
        if users:
            passwords = files["password_file"] = folder / "passwords"
            passwords.touch(mode=0o600)
            passwords.write_text("".join(f"{name}:{word}\n" for name, word in users.items()))
            subprocess.run([find_program("mosquitto_passwd"), "-U", passwords], check=True)
        if fleet:
            files["access_file"] = folder / "access"
            files["access_file"].write_text(access_list(fleet))
        # Oversized messages get through, so that tests see what clients do with them.
        settings = configuration(
            self.port,
            websocket_port=self.websocket_port,
            max_packet_bytes=2 * MAX_PACKET_BYTES,
            **files,
        )
        # Started by root it would become a user who cannot read the test's folder.
        (folder / "mosquitto.conf").write_text(f"user {getpass.getuser()}\n{settings}")
        self.command = [program, "-c", str(folder / "mosquitto.conf")]

    @property
    def endpoint(self):
        return self.endpoint_for(None)

    @property
    def websocket_url(self):
        return f"{'wss' if self.ca_file else 'ws'}://{LOOPBACK}:{self.websocket_port}/mqtt"

    def endpoint_for(self, user, url=None):
        password = self.users.get(user)
        return Endpoint.parse(
            url or self.url, username=user, password=password, ca_file=self.ca_file
        )

    def start(self):
        runs = self.log.read_text().count(" running") if self.log.exists() else 0
        super().start()
        # It opens its listeners one by one.
        until(lambda: self.log.read_text().count(" running") > runs)


def _certify(host, ca_file):
    import trustme

    authority = trustme.CA()
    authority.cert_pem.write_to_path(ca_file)
    certificate = authority.issue_cert(host)
    cert_file, key_file = ca_file.with_name("cert.pem"), ca_file.with_name("key.pem")
    certificate.cert_chain_pems[0].write_to_path(cert_file)
    certificate.private_key_pem.write_to_path(key_file)
    return {"cert_file": cert_file, "key_file": key_file}
