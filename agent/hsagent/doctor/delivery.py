"""Checks for `hsagent doctor`. Each returns one line, or raises UserError with the remedy.

They change nothing that a running agent relies on.
"""

import contextlib
import os
import sqlite3
import tempfile

from hsagent.doctor.codes import CheckError
from hsagent.errors import UserError
from hsagent.messages.commands import Response
from hsagent.messages.problems import Problems
from hsagent.messages.topics import topic
from hsagent.models.updates.installed import InstalledModels
from hsagent.mqtt.connection import LinkError, connect
from hsagent.outbox.clock import KioskClock
from hsagent.outbox.database import DATABASE_NAME, Database, is_damage
from hsagent.outbox.state_folder import LOW_DISK_MB, free_mb
from hsagent.settings import Settings


def check_clock(settings: Settings) -> str:
    stamp = KioskClock(settings.trust_clock).stamp()
    now = f"{stamp.at:%Y-%m-%d %H:%M} UTC"
    if not stamp.clock.trusted:
        raise UserError(
            f"the clock ({now}) is not synchronised, so results are marked as having an untrusted "
            "time: connect to a network and run `sudo timedatectl set-ntp true`, or fit a clock "
            "battery, set the date and set trust_clock = true"
        )
    return f"{now}, {'trusted by configuration' if settings.trust_clock else 'synchronised'}"


def check_disk(settings: Settings) -> str:
    folder = settings.state_dir.absolute()
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    free = free_mb(nearest) or 0.0
    if nearest.is_dir() and free < LOW_DISK_MB:
        raise CheckError(
            f"only {free:.0f} MB is free under {folder}: delete files, or kept audio", "disk_low"
        )
    try:
        with tempfile.TemporaryFile(dir=nearest, buffering=0) as probe:
            probe.write(b"probe")
            os.fsync(probe.fileno())
    except OSError as error:
        raise UserError(
            f"can't write to {folder} ({error.strerror}): run as the user who owns it, choose "
            "another --state-dir, or replace the card if it has turned read-only"
        ) from None
    path, backlog = folder / DATABASE_NAME, 0
    try:
        if path.exists():
            with contextlib.closing(Database(path, create=False)) as database:
                database.check()
                backlog = database.backlog()
    except (sqlite3.Error, UnicodeDecodeError) as error:
        remedy = "restart the agent, which rebuilds it" if is_damage(error) else "check the card"
        raise CheckError(f"can't read {path} ({error}): {remedy}", "database_unreadable") from None
    return f"{free:,.0f} MB free under {folder}; {backlog} waiting to be sent"


def check_broker(settings: Settings) -> str:
    broker = settings.broker.resolve()
    if broker is None:
        return "none is set: results stay on this kiosk, for `hsagent export`"
    kiosk = settings.kiosk
    probe = Response(id="doctor", kiosk=kiosk, action="check", state="succeeded").to_json()
    # Its own client ID and no will leave a running agent alone. A broker that names clients by
    # their certificates makes the two displace each other all the same, hence several tries.
    for _ in range(3):
        try:
            link = connect(broker, settings.broker, f"{kiosk}-doctor")
        except LinkError as error:
            unreachable = str(error).startswith("can't reach")
            code = "broker_unreachable" if unreachable else "broker_refused"
            raise CheckError(str(error), code) from None
        ack = link.wait_for(link.publish(topic(kiosk, "response"), probe), 15.0)
        link.close(politely=ack is not None)
        if ack:
            break
    if ack is None or ack.refusal:
        raise UserError(
            f"{broker.url} did not take a message from {kiosk} "
            f"({ack.refusal if ack else 'no answer'}): use the kiosk ID that was enrolled"
        )
    if not link.mqtt5:
        return f"connected to {broker.url} with MQTT 3.1.1, which can't report a refused message"
    return f"{broker.url} takes messages from {kiosk}"


def check_models(settings: Settings) -> str:
    """Self-test the models that the kiosk would use, those rolled out to it included."""
    from hsagent.models.catalogue import load_models
    from hsagent.models.updates.signing import read_public_key

    problems = Problems()
    installed = InstalledModels(
        settings.state_dir / "models", load_models(settings.models), problems
    )
    for fault in problems.current().values():
        raise UserError(fault)
    if settings.rollout.public_key_file:
        read_public_key(settings.rollout.public_key_file)
    for model in installed.models:
        model.check()
    return f"{', '.join(model.id for model in installed.models)}: self-tests passed"
