"""The fleet's own certificate authority: who is the broker, the dashboard and each kiosk."""

import ipaddress
import os
import re
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from hsagent.errors import UserError
from hsagent.files.durable import write_atomically
from hsagent.messages.topics import check_kiosk_id

DASHBOARD_NAME = "hsagent:dashboard"  # As in systemd/mosquitto/hsagent.acl.

# A kiosk's clock may be years out, and nobody is near to renew its certificate. So dates decide
# nothing, and revocation does.
VALID_FROM = datetime(1970, 1, 1, tzinfo=UTC)
VALID_TO = datetime(2099, 12, 31, tzinfo=UTC)

PEM = serialization.Encoding.PEM
ISSUER = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "hsagent fleet authority")])


class Authority:
    """A folder with ca.crt, ca.key, revoked.crl, and kiosks/ID.crt for each enrolled kiosk.

    It may also hold signing.pub, the key that enrolled kiosks check models against.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        path = folder / "ca.key"
        if not path.exists():
            raise UserError(f"{folder} holds no authority: run `hsdashboard authority HOST` first")
        try:
            key = serialization.load_pem_private_key(path.read_bytes(), password=None)
        except (ValueError, TypeError):
            key = None
        if not isinstance(key, ec.EllipticCurvePrivateKey):
            raise UserError(f"{path} is damaged: restore it from a backup")
        self._key = key

    @classmethod
    def create(cls, folder: Path, hosts: list[str]) -> "Authority":
        """Make the authority if there is none, and a broker certificate for `hosts`."""
        names = [host_name(host) for host in dict.fromkeys([*hosts, "localhost", "127.0.0.1"])]
        if not (folder / "ca.key").exists():
            (folder / "kiosks").mkdir(parents=True, exist_ok=True)
            key = ec.generate_private_key(ec.SECP256R1())
            usage = x509.KeyUsage(False, False, False, False, False, True, True, False, False)
            root = _builder(ISSUER, key, is_authority=True).add_extension(usage, critical=True)
            write_pair(folder / "ca", root.sign(key, hashes.SHA256()), key)
        authority = cls(folder)
        if not (folder / "revoked.crl").exists():
            authority._write_revoked([])
        if not (folder / "dashboard.key").exists():
            authority._issue(folder / "dashboard", DASHBOARD_NAME)
        authority._issue(folder / "broker", "hsagent:broker", names)
        return authority

    @property
    def hosts(self) -> list[str]:
        """The names in the broker's certificate. Kiosks are enrolled with the first."""
        certificate = x509.load_pem_x509_certificate((self.folder / "broker.crt").read_bytes())
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
        return [str(name.value) for name in names.value]

    @property
    def broker_host(self) -> str:
        host = self.hosts[0]
        return f"[{host}]" if ":" in host else host

    @property
    def signing_key(self) -> Path | None:
        """The public key that new kiosks pin, if the fleet has one."""
        path = self.folder / "signing.pub"
        return path if path.exists() else None

    def enrolled(self) -> list[str]:
        return sorted(path.stem for path in (self.folder / "kiosks").glob("*.crt"))

    def check_free(self, kiosk: str) -> None:
        if self._record(kiosk).exists():
            raise UserError(
                f"{kiosk} is already enrolled, and two kiosks can't share an ID: "
                f"choose another, or run `hsdashboard revoke {kiosk}` first"
            )

    def enrol(self, kiosk: str, stem: Path) -> None:
        """Write a kiosk's certificate and key to `stem`.crt and .key."""
        self.check_free(kiosk)
        (self.folder / "kiosks").mkdir(exist_ok=True)  # A copy may have left out an empty folder.
        self._record(kiosk).write_bytes(self._issue(stem, kiosk).public_bytes(PEM))

    def revoke(self, kiosk: str) -> None:
        if not self._record(kiosk).exists():
            raise UserError(f"{kiosk} is not enrolled")
        certificate = x509.load_pem_x509_certificate(self._record(kiosk).read_bytes())
        earlier = x509.load_pem_x509_crl((self.folder / "revoked.crl").read_bytes())
        entry = x509.RevokedCertificateBuilder(certificate.serial_number, datetime.now(UTC))
        self._write_revoked([*earlier, entry.build()])
        self._record(kiosk).unlink()

    def _record(self, kiosk: str) -> Path:
        try:
            return self.folder / "kiosks" / f"{check_kiosk_id(kiosk)}.crt"
        except ValueError as error:
            raise UserError(str(error)) from None

    def _issue(
        self, stem: Path, name: str, hosts: list[x509.GeneralName] | None = None
    ) -> x509.Certificate:
        key = ec.generate_private_key(ec.SECP256R1())
        subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])
        # A kiosk's certificate is for a client only, so a stolen one can't pose as the broker.
        purpose = ExtendedKeyUsageOID.SERVER_AUTH if hosts else ExtendedKeyUsageOID.CLIENT_AUTH
        signer = x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key())
        builder = (
            _builder(subject, key, is_authority=False)
            .add_extension(x509.ExtendedKeyUsage([purpose]), critical=False)
            .add_extension(signer, critical=False)
        )
        if hosts:
            builder = builder.add_extension(x509.SubjectAlternativeName(hosts), critical=False)
        certificate = builder.sign(self._key, hashes.SHA256())
        write_pair(stem, certificate, key)
        return certificate

    def _write_revoked(self, entries: list[x509.RevokedCertificate]) -> None:
        builder = x509.CertificateRevocationListBuilder(ISSUER, VALID_FROM, VALID_TO, [], entries)
        signed = builder.sign(self._key, hashes.SHA256()).public_bytes(PEM)
        write_atomically(self.folder / "revoked.crl", signed)


def _builder(
    subject: x509.Name, key: ec.EllipticCurvePrivateKey, *, is_authority: bool
) -> x509.CertificateBuilder:
    public = key.public_key()
    return (
        x509.CertificateBuilder(ISSUER, subject, public, x509.random_serial_number())
        .not_valid_before(VALID_FROM)
        .not_valid_after(VALID_TO)
        .add_extension(x509.BasicConstraints(is_authority, None), critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
    )


def write_pair(stem: Path, certificate: x509.Certificate, key: ec.EllipticCurvePrivateKey) -> None:
    """Write `stem`.crt and .key. A key is rewritten in place, so that it keeps its owner."""
    write_atomically(stem.with_suffix(".crt"), certificate.public_bytes(PEM))
    path = stem.with_suffix(".key")
    path.touch(mode=0o600)
    plain = serialization.NoEncryption()
    with path.open("wb") as file:
        file.write(key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, plain))
        file.flush()
        os.fsync(file.fileno())  # It may be on a USB stick that is about to be pulled out.


def host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        if not re.fullmatch(r"[A-Za-z0-9]([A-Za-z0-9.-]{0,251}[A-Za-z0-9])?", host):
            raise UserError(
                f"{host!r} is no host name: give the broker's name or address, with no port"
            ) from None
        return x509.DNSName(host.lower())
