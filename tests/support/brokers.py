"""Real brokers as processes on loopback, which a test can kill, freeze and start again."""

import getpass
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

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


def documented_configurations():
    """Each whole mosquitto.conf in the docs."""
    root = Path(__file__).parents[2]
    text = "".join(p.read_text("utf-8") for p in (root / "README.md", *root.glob("docs/*.md")))
    blocks = re.findall(r"^```\w*\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    return [block for block in blocks if re.search(r"^listener \d", block, re.MULTILINE)]


class BrokerProcess:
    """A context manager that starts the broker and kills it. Its output goes to `log`."""

    scheme = "mqtt"
    start_seconds = 30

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
        until(self._listens, timeout=self.start_seconds)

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

    With `tls`, the certificate is for `certified_host` and `ca_file` vouches for it. With
    `client_certificates`, each client needs one from `certify`. `settings` are further lines,
    which outrank the usual ones.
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
        client_certificates=False,
        settings="",
    ):
        program = find_program("mosquitto")
        super().__init__(folder)
        self.users = users or {}
        self.ca_file = None
        self.websocket_port = self._reserve() if websockets else None
        files = {}
        if tls:
            self.scheme, self.ca_file = "mqtts", folder / "ca.pem"
            import trustme

            self._authority = trustme.CA()
            self._authority.cert_pem.write_to_path(self.ca_file)
            files |= self.certify(certified_host)
        if client_certificates:
            files["client_ca_file"] = self.ca_file
        if users:
            passwords = files["password_file"] = folder / "passwords"
            passwords.touch(mode=0o600)
            passwords.write_text("".join(f"{name}:{word}\n" for name, word in users.items()))
            subprocess.run([find_program("mosquitto_passwd"), "-U", passwords], check=True)
        if fleet:
            files["access_file"] = folder / "access"
            files["access_file"].write_text(access_list(fleet))
        # Oversized messages get through, so that tests see what clients do with them.
        usual = configuration(
            self.port,
            websocket_port=self.websocket_port,
            max_packet_bytes=2 * MAX_PACKET_BYTES,
            **files,
        )
        # Started by root it would become a user who cannot read the test's folder.
        (folder / "mosquitto.conf").write_text(f"user {getpass.getuser()}\n{usual}{settings}\n")
        self.command = [program, "-c", str(folder / "mosquitto.conf")]

    @property
    def endpoint(self):
        return self.endpoint_for(None)

    @property
    def websocket_url(self):
        return f"{'wss' if self.ca_file else 'ws'}://{LOOPBACK}:{self.websocket_port}/mqtt"

    def certify(self, name, **options):
        """The files of a certificate for `name`, from this broker's authority."""
        certificate = self._authority.issue_cert(name, common_name=name, **options)
        cert_file, key_file = (self.log.with_name(f"{name}.{kind}") for kind in ("pem", "key"))
        certificate.cert_chain_pems[0].write_to_path(cert_file)
        certificate.private_key_pem.write_to_path(key_file)
        return {"cert_file": cert_file, "key_file": key_file}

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


class Nats(BrokerProcess):
    """Its MQTT listener needs JetStream and a server name."""

    name = "nats"

    def __init__(self, folder):
        program = find_program("nats-server")
        super().__init__(folder)
        (folder / "nats.conf").write_text(
            f"server_name: fleet\nlisten: {LOOPBACK}:{self._reserve()}\n"
            f'jetstream {{ store_dir: "{folder}" }}\nmqtt {{ listen: {LOOPBACK}:{self.port} }}\n'
        )
        self.command = [program, "-c", str(folder / "nats.conf")]


class RabbitMq(BrokerProcess):
    """Debian's, with the MQTT plug-in. Erlang's own ports stay on loopback too."""

    name = "rabbitmq"
    start_seconds = 150

    def __init__(self, folder):
        find_program("rabbitmq-server")
        super().__init__(folder)
        mapper_port = self._reserve()
        self._mapper = BrokerProcess(folder / "epmd")
        self._mapper.port = mapper_port
        self._mapper.command = [
            find_program("epmd"),
            "-address",
            LOOPBACK,
            "-port",
            f"{mapper_port}",
        ]
        (folder / "plugins").write_text("[rabbitmq_mqtt].")
        (folder / "rabbitmq.conf").write_text(
            f"listeners.tcp = none\nmqtt.listeners.tcp.1 = {LOOPBACK}:{self.port}\n"
            f"distribution.listener.interface = {LOOPBACK}\n"
        )
        settings = {
            "HOME": folder,
            "ERL_EPMD_PORT": mapper_port,
            "ERL_EPMD_ADDRESS": LOOPBACK,
            "RABBITMQ_NODENAME": "fleet@localhost",
            "RABBITMQ_DIST_PORT": self._reserve(),
            "RABBITMQ_CONFIG_FILE": folder / "rabbitmq.conf",
            "RABBITMQ_ENABLED_PLUGINS_FILE": folder / "plugins",
            "RABBITMQ_MNESIA_BASE": folder / "data",
            "RABBITMQ_LOG_BASE": folder,
            "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "-start_epmd false +sbwt none",
            # With this the script becomes the broker, so that a kill reaches it.
            "RUNNING_UNDER_SYSTEMD": "true",
        }
        # The script on the PATH would change to the system's user and folders.
        program = "/usr/lib/rabbitmq/bin/rabbitmq-server"
        self.command = ["env", *(f"{key}={value}" for key, value in settings.items()), program]

    def __enter__(self):
        self._mapper.__enter__()
        return super().__enter__()

    def __exit__(self, *_):
        super().__exit__()
        self._mapper.__exit__()
