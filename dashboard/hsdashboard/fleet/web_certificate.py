"""The pages' HTTPS certificate, for a server that has none from a public authority.

Browsers are told to trust its issuer, so that is not the fleet's authority but one that can vouch
for this server's names and for nothing else.
"""

import ipaddress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from hsdashboard.fleet.authority import VALID_TO, Authority, host_name, write_pair

LIFETIME = timedelta(days=820)  # Apple's browsers refuse more than 825.


def issue_web_certificate(authority: Authority) -> bool:
    """Write web.crt and web.key for the broker's names. True if web-ca.crt is new too."""
    names = [host_name(host) for host in authority.hosts]
    limits = x509.NameConstraints([_only(name) for name in names], None)
    kept = _read_issuer(authority.folder, limits)
    issuer, issuer_key = kept or _create_issuer(authority, limits)
    key = ec.generate_private_key(ec.SECP256R1())
    signer = x509.AuthorityKeyIdentifier.from_issuer_public_key(issuer_key.public_key())
    certificate = (
        _builder(issuer.subject, _name("hsdashboard pages"), key, datetime.now(UTC) + LIFETIME)
        .add_extension(x509.BasicConstraints(False, None), critical=True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(signer, critical=False)
        .sign(issuer_key, hashes.SHA256())
    )
    write_pair(authority.folder / "web", certificate, key)
    return kept is None


def _read_issuer(
    folder: Path, limits: x509.NameConstraints
) -> tuple[x509.Certificate, ec.EllipticCurvePrivateKey] | None:
    """The issuer that browsers already trust, if it is whole and covers every name."""
    try:
        issuer = x509.load_pem_x509_certificate((folder / "web-ca.crt").read_bytes())
        key = serialization.load_pem_private_key((folder / "web-ca.key").read_bytes(), None)
    except (FileNotFoundError, ValueError):
        return None
    covered = issuer.extensions.get_extension_for_class(x509.NameConstraints).value
    missing = set(limits.permitted_subtrees or ()) - set(covered.permitted_subtrees or ())
    return (issuer, key) if isinstance(key, ec.EllipticCurvePrivateKey) and not missing else None


def _create_issuer(
    authority: Authority, limits: x509.NameConstraints
) -> tuple[x509.Certificate, ec.EllipticCurvePrivateKey]:
    key = ec.generate_private_key(ec.SECP256R1())
    name = _name(f"hsdashboard at {authority.broker_host}"[:64])
    usage = x509.KeyUsage(False, False, False, False, False, True, True, False, False)
    issuer = (
        _builder(name, name, key, VALID_TO)
        .add_extension(x509.BasicConstraints(True, 0), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .add_extension(limits, critical=True)
        .sign(key, hashes.SHA256())
    )
    write_pair(authority.folder / "web-ca", issuer, key)
    return issuer, key


def _builder(
    issuer: x509.Name, subject: x509.Name, key: ec.EllipticCurvePrivateKey, until: datetime
) -> x509.CertificateBuilder:
    since = datetime.now(UTC) - timedelta(days=2)  # A phone's clock may be behind.
    public = key.public_key()
    builder = x509.CertificateBuilder(
        issuer, subject, public, x509.random_serial_number(), since, until
    )
    return builder.add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)


def _name(text: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, text)])


def _only(name: x509.GeneralName) -> x509.GeneralName:
    """A name as a certificate's constraint, which gives an address as a network."""
    is_address = isinstance(name, x509.IPAddress)
    return x509.IPAddress(ipaddress.ip_network(name.value)) if is_address else name
