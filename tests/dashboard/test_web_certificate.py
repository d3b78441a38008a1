"""The pages' certificate, as OpenSSL judges it."""

import ssl
from contextlib import suppress

import pytest
from cryptography import x509

from hsdashboard.fleet import web_certificate
from hsdashboard.fleet.authority import Authority
from hsdashboard.fleet.web_certificate import issue_web_certificate


def shake_hands(folder, host, trusted="web-ca.crt"):
    server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    server.load_cert_chain(folder / "web.crt", folder / "web.key")
    client = ssl.create_default_context(cafile=folder / trusted)
    client.verify_flags |= ssl.VERIFY_X509_STRICT
    up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
    ends = client.wrap_bio(down, up, server_hostname=host), server.wrap_bio(up, down, True)
    for end in ends * 2:
        with suppress(ssl.SSLWantReadError):
            end.do_handshake()
    return ends[0].getpeercert()


def test_it_is_renewed_under_the_issuer_that_browsers_trust(tmp_path):
    authority = Authority.create(tmp_path, ["fleet.example", "192.0.2.7", "2001:db8::1"])
    assert issue_web_certificate(authority)
    trusted, first = (tmp_path / "web-ca.crt").read_bytes(), shake_hands(tmp_path, "fleet.example")
    assert not issue_web_certificate(authority)
    assert (tmp_path / "web-ca.crt").read_bytes() == trusted
    for host in authority.hosts:
        assert shake_hands(tmp_path, host)["serialNumber"] != first["serialNumber"]
    issued = x509.load_pem_x509_certificate((tmp_path / "web.crt").read_bytes())
    assert (issued.not_valid_after_utc - issued.not_valid_before_utc).days <= 825

    assert issue_web_certificate(Authority.create(tmp_path, ["new.example", "fleet.example"]))
    assert shake_hands(tmp_path, "new.example")


def test_it_can_pose_neither_as_the_broker_nor_as_another_site(tmp_path, monkeypatch):
    issue_web_certificate(Authority.create(tmp_path, ["fleet.example"]))
    with pytest.raises(ssl.SSLCertVerificationError, match="issuer"):
        shake_hands(tmp_path, "fleet.example", trusted="ca.crt")

    read = web_certificate._read_issuer
    covered = x509.NameConstraints([x509.DNSName("fleet.example")], None)
    monkeypatch.setattr(web_certificate, "_read_issuer", lambda folder, _: read(folder, covered))
    assert not issue_web_certificate(Authority.create(tmp_path, ["bank.example"]))
    with pytest.raises(ssl.SSLCertVerificationError, match="permitted subtree"):
        shake_hands(tmp_path, "bank.example")
