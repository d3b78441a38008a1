"""Users, their sessions and API tokens. No secret is stored but as a hash."""

import hashlib
import re
import secrets
import threading
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta
from functools import cache
from typing import Any, Literal

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError
from sqlalchemy import Connection, Row, delete, insert, select, update

from hsagent.errors import UserError
from hsdashboard.store import audit
from hsdashboard.store.database import upsert
from hsdashboard.store.districts import kiosks_in, normal_districts
from hsdashboard.store.tables import now, sessions, tokens, users

Role = Literal["viewer", "clinician", "administrator"]

COMMAND_LINE = "(command line)"  # In the access log. No user can have this name.
SESSION_LIFE = timedelta(hours=12)
PASSWORD_LENGTHS = range(10, 257)
NAME = re.compile(r"\w[\w .@-]{0,63}")

_hasher = PasswordHasher()
_hashing = threading.Semaphore(2)  # Each hash takes 64 MB, and anyone can ask for one.


@dataclass(frozen=True)
class Visitor:
    """Who is asking. A token has no `csrf`, and can only read the API."""

    name: str
    admin: bool = False
    csrf: str | None = None
    may_review: bool = False
    may_listen: bool = False
    districts: tuple[str, ...] | None = None  # None is no limit, here and in `kiosks`.
    kiosks: frozenset[str] | None = None

    @property
    def signature(self) -> str:
        """Their name in the access log, where a token must not pass for a user."""
        return self.name if self.csrf else f"token:{self.name}"

    @property
    def is_clinician(self) -> bool:
        """Whether their work is the referrals alone, so that the pages hide the rest."""
        return self.may_review and not self.admin

    def sees(self, kiosk: str) -> bool:
        return self.kiosks is None or kiosk in self.kiosks


def role_of(user: Row[Any]) -> Role:
    return "administrator" if user.admin else "viewer" if user.viewer else "clinician"


def normal_name(name: str) -> str:
    """One spelling for a name, since phones capitalise the first letter and add a space."""
    return unicodedata.normalize("NFKC", name).strip().lower()


def digest(secret: str) -> str:
    """A quick hash, which is enough for the secrets that we generate: nobody can guess them."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def new_password() -> str:
    """A password of 79 bits, in letters that are easy to read out and to type on a phone."""
    letters = "abcdefghjkmnpqrstuvwxyz23456789"
    return "-".join("".join(secrets.choice(letters) for _ in range(4)) for _ in range(4))


def set_user(connection: Connection, name: str, password: str, admin: bool | None = None) -> None:
    """Add a user or replace their password, which signs them out everywhere."""
    name = _checked(name)
    if len(password) not in PASSWORD_LENGTHS:
        raise UserError(
            f"a password needs {PASSWORD_LENGTHS[0]} to {PASSWORD_LENGTHS[-1]} characters"
        )
    with _hashing:
        changes: dict[str, object] = {"password_hash": _hasher.hash(_normal_password(password))}
    if admin is not None:
        changes["admin"] = admin
    statement = upsert(connection, users).values({"name": name, "admin": False} | changes)
    connection.execute(statement.on_conflict_do_update(index_elements=["name"], set_=changes))
    connection.execute(delete(sessions).where(sessions.c.user_name == name))


def find_user(connection: Connection, name: str) -> Row[Any] | None:
    return connection.execute(select(users).where(users.c.name == _checked(name))).first()


def set_rights(
    connection: Connection, name: str, role: Role, districts: Iterable[str], *, by: str
) -> str:
    """Set a user's role and districts, where none means all. Returns the log's words."""
    name, limit = _checked(name), normal_districts(districts)
    rights = {"admin": role == "administrator", "viewer": role == "viewer", "districts": limit}
    if not connection.execute(update(users).where(users.c.name == name).values(rights)).rowcount:
        raise UserError(f"there is no user named {name}")
    said = f"{name} is now {role} for {', '.join(limit or ['all districts'])}"
    audit.note(connection, by, "changed_rights", detail=said)
    return said


def possible_owners(connection: Connection, district: str | None) -> list[str]:
    """The users who may review the referrals of a kiosk in this district."""
    return [
        user.name
        for user in connection.execute(select(users).order_by(users.c.name))
        if role_of(user) != "viewer" and (user.districts is None or district in user.districts)
    ]


def remove_user(connection: Connection, name: str) -> None:
    name = _checked(name)
    connection.execute(delete(sessions).where(sessions.c.user_name == name))
    if not connection.execute(delete(users).where(users.c.name == name)).rowcount:
        raise UserError(f"there is no user named {name}")


def has_users(connection: Connection) -> bool:
    return connection.scalar(select(users.c.name).limit(1)) is not None


def password_matches(connection: Connection, name: str, password: str) -> bool:
    stored = None
    if NAME.fullmatch(name):
        stored = connection.scalar(select(users.c.password_hash).where(users.c.name == name))
    try:
        with _hashing:
            # An unknown name takes as long as a known one, so that timing gives none away.
            return _hasher.verify(stored or _decoy_hash(), _normal_password(password))
    except VerificationError:
        return False


def start_session(connection: Connection, name: str) -> str:
    secret = secrets.token_urlsafe(32)
    connection.execute(delete(sessions).where(sessions.c.expires_at < now()))
    connection.execute(
        insert(sessions).values(
            digest=digest(secret), user_name=name, expires_at=now() + SESSION_LIFE
        )
    )
    return secret


def end_session(connection: Connection, secret: str) -> None:
    connection.execute(delete(sessions).where(sessions.c.digest == digest(secret)))


def session_visitor(connection: Connection, secret: str) -> Visitor | None:
    user = connection.execute(
        select(users)
        .join(sessions, sessions.c.user_name == users.c.name)
        .where(sessions.c.digest == digest(secret), sessions.c.expires_at > now())
    ).first()
    if user is None:
        return None
    clinical = role_of(user) != "viewer"
    rights: dict[str, Any] = {"may_review": clinical, "may_listen": clinical}
    rights |= _limits(connection, user)
    return Visitor(user.name, user.admin, csrf=digest(f"csrf:{secret}"), **rights)


def add_token(
    connection: Connection, name: str, audio: bool = False, districts: Iterable[str] = ()
) -> str:
    """Make an API token. Earlier ones of the same name stay valid until they are revoked."""
    secret = f"hsd_{secrets.token_urlsafe(32)}"
    row = {"digest": digest(secret), "name": _checked(name), "created_at": now(), "audio": audio}
    connection.execute(insert(tokens).values(districts=normal_districts(districts), **row))
    return secret


def revoke_tokens(connection: Connection, name: str) -> None:
    if not connection.execute(delete(tokens).where(tokens.c.name == _checked(name))).rowcount:
        raise UserError(f"there is no token named {name}")


def token_visitor(connection: Connection, secret: str) -> Visitor | None:
    token = connection.execute(select(tokens).where(tokens.c.digest == digest(secret))).first()
    if token is None:
        return None
    return Visitor(token.name, may_listen=bool(token.audio), **_limits(connection, token))


def _limits(connection: Connection, account: Row[Any]) -> dict[str, Any]:
    districts = None if account.districts is None else tuple(account.districts)
    return {"districts": districts, "kiosks": kiosks_in(connection, districts)}


def _checked(name: str) -> str:
    if not NAME.fullmatch(normal := normal_name(name)):
        raise UserError(f"{name[:80]!r} is no name: use up to 64 letters, digits, spaces and .@_-")
    return normal


def _normal_password(password: str) -> bytes:
    # Keyboards differ in whether an accent is a character of its own.
    return unicodedata.normalize("NFKC", password).encode(errors="replace")


@cache
def _decoy_hash() -> str:
    return _hasher.hash(secrets.token_bytes())
