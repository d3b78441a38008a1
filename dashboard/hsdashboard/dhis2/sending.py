"""Posts a `dataValueSet` to DHIS2, and reads what it made of it."""

import http.client
import json
import re
import urllib.error
import urllib.request
from typing import Any

from pydantic import BaseModel, Field

from hsagent.errors import UserError

TIMEOUT_S = 300
_LONGEST_ANSWER_BYTES = 20_000_000


class Conflict(BaseModel):
    object: str | None = None
    value: str | None = None
    code: str | None = Field(default=None, alias="errorCode")


class ImportSummary(BaseModel):
    status: str
    description: str | None = None
    counts: dict[str, int] = Field(alias="importCount")
    conflicts: list[Conflict] = []

    @property
    def refusals(self) -> list[str]:
        """DHIS2's own words. A zero that it ignores is no refusal."""
        said = [" ".join(filter(None, (c.code, c.object, c.value))) for c in self.conflicts]
        if not said and self.status not in ("SUCCESS", "OK"):
            said = [self.description or self.status]
        return list(map(_one_line, said))


class _StayHere(urllib.request.HTTPRedirectHandler):
    """A redirect would turn the POST into a GET, and take the token to another address."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


def send(url: str, token: str, value_set: dict[str, Any], *, dry_run: bool) -> ImportSummary:
    """Import the values over any that are there. Raises UserError if DHIS2 gives no summary."""
    if not re.fullmatch(r"[!-~]+", token):
        raise UserError("the token file must hold the personal access token alone")
    request = urllib.request.Request(
        f"{url}/api/dataValueSets?importStrategy=CREATE_AND_UPDATE&dryRun={str(dry_run).lower()}",
        json.dumps(value_set).encode(),
        {
            "Authorization": f"ApiToken {token}",
            "Content-Type": "application/json",
            "Accept": "application/json",
        },
    )
    try:
        try:
            response = urllib.request.build_opener(_StayHere).open(request, timeout=TIMEOUT_S)
        except urllib.error.HTTPError as refusal:
            response = refusal  # With 409 comes the summary of what was and wasn't imported.
        with response:
            body = response.read(_LONGEST_ANSWER_BYTES)
    except (OSError, http.client.HTTPException) as error:
        cause = getattr(error, "reason", error)
        raise UserError(f"no answer from {url}: {cause}. It is safe to try again") from None
    try:
        answer = dict(json.loads(body))
    except (ValueError, TypeError):
        answer = {}
    try:
        # From version 2.38 the summary is wrapped in a message.
        return ImportSummary.model_validate(answer.get("response") or answer)
    except ValueError:
        said = answer.get("message") or "no import summary"
    if place := response.headers.get("Location"):
        said = f"a redirect to {place}"
    advice = "Check the token" if response.status in (401, 403) else "Check the url and the token"
    raise UserError(
        f"{url} answered {response.status}: {_one_line(str(said)).rstrip('.')}. {advice}"
    )


def _one_line(words: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in words[:1000]).split())
