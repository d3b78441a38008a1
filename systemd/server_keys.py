"""The server installer's step that makes the keys that are missing, and keeps those that exist.

Usage: server_keys.py FOLDER SIGNING_KEY WEB_CERT WEB_KEY [HOST]... Any of the three files may be
"". It prints the name that kiosks are enrolled with.
"""

import ssl
import sys
from pathlib import Path

from hsagent.errors import UserError
from hsagent.files.durable import write_atomically
from hsagent.models.updates.signing import create_key
from hsdashboard.fleet.authority import Authority
from hsdashboard.fleet.enrolment import public_key_pem
from hsdashboard.fleet.web_certificate import issue_web_certificate


def note(text: str) -> None:
    print(f"install-server.sh: {text}", file=sys.stderr)


def check_web_certificate(certificate: str, key: str) -> None:
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
    except OSError:
        raise UserError(
            f"{certificate} and {key} are not a PEM certificate and its key, with no passphrase"
        ) from None


def open_authority(folder: Path, hosts: list[str]) -> Authority:
    """Open or make the fleet's authority.

    Earlier names stay in the broker's certificate, since enrolled kiosks use them.
    """
    if not (folder / "broker.crt").exists():
        return Authority.create(folder, hosts)
    if not (folder / "ca.key").exists():
        raise UserError(f"{folder}/ca.key is missing: put it back, from a backup if need be")
    authority = Authority(folder)
    wanted = list(dict.fromkeys([*(host.lower() for host in hosts), *authority.hosts]))
    return authority if wanted == authority.hosts else Authority.create(folder, wanted)


def settle_signing_key(authority: Authority, given: bytes | None) -> None:
    public, private = authority.folder / "signing.pub", authority.folder / "signing.key"
    if given:
        if public.exists() and public_key_pem(public) != given:
            raise UserError(
                f"{public} is another key, and enrolled kiosks accept only that one: to change "
                f"keys all the same, first move {public.with_suffix('.*')} away"
            )
        write_atomically(public, given)
    elif public.exists():
        return
    elif authority.enrolled():
        # A second key would split the fleet into kiosks that take a model and kiosks that refuse.
        note(
            "this fleet's signing key is not here, and no other was made. Until you run this "
            "again with --signing-key signing.pub, new kiosks refuse every roll-out"
        )
    else:
        create_key(private)
        note(f"made the signing key. Move {private} to whoever signs models")


def prepare(folder: str, signing_key: str, web_cert: str, web_key: str, *hosts: str) -> str:
    given = public_key_pem(Path(signing_key)) if signing_key else None
    if web_cert:
        check_web_certificate(web_cert, web_key)
    authority = open_authority(Path(folder), list(hosts))
    settle_signing_key(authority, given)
    had_issuer = (authority.folder / "web-ca.crt").exists()
    if issue_web_certificate(authority) and had_issuer:
        note("the server has a new name, so browsers that trusted web-ca.crt need the new one")
    return authority.broker_host


if __name__ == "__main__":
    try:
        print(prepare(*sys.argv[1:]))
    except (UserError, OSError) as error:
        sys.exit(f"install-server.sh: {error}")
