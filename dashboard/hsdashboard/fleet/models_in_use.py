"""Which models the kiosks run, and what each is for, from their health messages."""

from collections.abc import Mapping
from dataclasses import dataclass

from sqlalchemy import ColumnElement, Connection, select

from hsagent.messages.model_details import ModelDetails
from hsagent.messages.scope import Scope
from hsagent.messages.telemetry import Health
from hsdashboard.store.kiosks import IN_SERVICE
from hsdashboard.store.tables import kiosks

# A kiosk of release 0.1 gives only IDs. These are the models that came with it.
_BUNDLED_IN_0_1 = {
    "murmur@a784d49a": Scope(label="murmur", uses={"child": "referral"}),
    "cad@cd05ffb6": Scope(label="cad", uses={"adult": "research"}),
    "abnormal@67d46bfe": Scope(label="abnormal", uses={"adult": "research"}),
    "lcacnn@cbc266cf": Scope(label="abnormal", uses={"adult": "research"}),
    "dual@accd8382": Scope(label="abnormal", uses={"adult": "research"}, needs_ecg=True),
}


@dataclass(frozen=True)
class ModelInUse:
    details: ModelDetails
    kiosks: list[str]


def of_kiosk(health: Health, known: Mapping[str, Scope] | None = None) -> list[ModelDetails]:
    """The models that a kiosk runs.

    `known` describes, by ID, further models that a kiosk too old to describe them may have.
    """
    if health.model_details is not None:
        return health.model_details
    scopes = _BUNDLED_IN_0_1 | dict(known or {})
    return [
        ModelDetails.of(id_, scopes[id_])
        if id_ in scopes
        else ModelDetails(id=id_[:200], label=label[:100])
        for label, ids in health.models.items()
        for id_ in ids.split("+")
    ]


def healths(connection: Connection, *where: ColumnElement[bool]) -> list[Health]:
    query = select(kiosks.c.health).where(kiosks.c.health.is_not(None), *where)
    return [Health.model_validate_json(b) for b in connection.scalars(query.order_by(kiosks.c.id))]


def by_model(connection: Connection, *where: ColumnElement[bool]) -> list[ModelInUse]:
    """One entry for each model that decides, and one for each that runs in shadow."""
    found: dict[tuple[str, bool, str], ModelInUse] = {}
    for health in healths(connection, IN_SERVICE, kiosks.c.revoked_at.is_(None), *where):
        for details in of_kiosk(health):
            key = details.label, details.shadow, details.id
            if key not in found or found[key].details.use is None:
                found[key] = ModelInUse(details, found[key].kiosks if key in found else [])
            found[key].kiosks.append(health.kiosk)
    return [found[key] for key in sorted(found)]
