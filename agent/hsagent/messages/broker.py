"""How to reach a broker: its address, the credentials, and a paho client set up with them."""

import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from hsagent.errors import UserError

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}


def parse_url(url: str) -> tuple[str, int, bool]:
    """Host, port and whether TLS is used. The ValueError never repeats a URL: it may be secret."""
    if "@" in url:
        raise ValueError(
            "keep the user name and password out of the broker's URL, where logs would show "
            "them: give a user name and a password file"
        )
    advice = "write the broker as mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS"
    try:
        parts = urlsplit(url.strip())
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
    except ValueError:
        raise ValueError(advice) from None
    extras = parts.path.strip("/") or parts.query or parts.fragment
    if parts.scheme not in _DEFAULT_PORTS or not host or " " in host or port == 0 or extras:
        raise ValueError(advice)
    return host, port or _DEFAULT_PORTS[parts.scheme], parts.scheme == "mqtts"


@dataclass(frozen=True)
class Broker:
    url: str
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: Path | None = None  # The system's authorities if not given.
    cert_file: Path | None = None
    key_file: Path | None = None

    def __post_init__(self) -> None:
        try:
            tls = parse_url(self.url)[2]
        except ValueError as error:
            raise UserError(str(error)) from None
        if not tls and (self.ca_file or self.cert_file or self.key_file):
            raise UserError(f"certificates are set, but {self.url} has no TLS: write mqtts://")
        if self.key_file and not self.cert_file:
            raise UserError("a key file is set without its certificate file")
        if self.password is not None and not self.username:
            raise UserError("a broker password is set without a user name")

    @property
    def host(self) -> str:
        return parse_url(self.url)[0]

    @property
    def port(self) -> int:
        return parse_url(self.url)[1]

    def client(
        self,
        client_id: str,
        *,
        mqtt5: bool = True,
        clean_session: bool = True,
        manual_ack: bool = False,
        reconnect: bool = True,
    ) -> mqtt.Client:
        """A client that is ready to connect. MQTT 5 takes `clean_start` at `connect` instead."""
        client = mqtt.Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=None if mqtt5 else clean_session,
            protocol=mqtt.MQTTv5 if mqtt5 else mqtt.MQTTv311,
            manual_ack=manual_ack,
            reconnect_on_failure=reconnect,
        )
        client.suppress_exceptions = True  # Else one faulty callback ends the network thread.
        if self.username:
            client.username_pw_set(self.username, self.password)
        if parse_url(self.url)[2]:
            client.tls_set_context(self._tls_context())
        return client

    def _tls_context(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise UserError(f"can't load the CA file {self.ca_file}: {_cause(error)}") from None
        if self.cert_file:
            try:
                # With no password given, OpenSSL would wait for one at a terminal.
                context.load_cert_chain(self.cert_file, self.key_file, password="")
            except OSError as error:
                raise UserError(
                    f"can't load the certificate {self.cert_file} with the key "
                    f"{self.key_file or self.cert_file}: {_cause(error)}"
                ) from None
        return context


def _cause(error: OSError) -> str:
    if isinstance(error, ssl.SSLError):
        return "expected matching PEM files with no passphrase"
    return error.strerror or str(error)
