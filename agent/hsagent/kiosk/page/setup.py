"""The page's requests that set the kiosk itself up: language, stethoscope, clinic and checks."""

import logging
from dataclasses import asdict
from typing import Annotated, Any, Literal

from pydantic import Field

from hsagent.kiosk.loop import Kiosk
from hsagent.kiosk.replaceable import ReplaceableSource
from hsagent.settings import Settings
from hsagent.settings.page import Choice, PageSettings, Values
from hsagent.settings.ui import LONGEST_CLINIC, Language, on_one_line
from hsagent.ui.refusal import Refusal
from hsagent.ui.strings import LANGUAGES, sets_language
from hsbridge.options import Name
from hsbridge.sources import open_source

log = logging.getLogger(__name__)


def has_stethoscope(settings: Settings) -> bool:
    """False for a file, a pipe, a replay or the simulator, where there is nothing to choose."""
    live = settings.device.strip().lower() in ("littmann", "ble", "audio")
    return live and not settings.source.replay


class SetupRequests:
    def __init__(self, kiosk: Kiosk, chosen: PageSettings) -> None:
        self.kiosk, self.chosen = kiosk, chosen

    def settings(self) -> dict[str, Any]:
        """What is set now. `fixed` lists what the page may not change."""
        now = self.chosen.current
        choices: list[Choice] = [
            "language",
            "clinic",
            "keep_audio",
            "stethoscope",
            "printer",
            "fleet",
        ]
        return {
            "languages": LANGUAGES,
            "stethoscope": now.source.pin,
            "clinic": now.ui.clinic,
            "keep_audio": now.audio.keep,
            "printer": now.printer.model_dump(),
            "broker": now.broker.url,
            "host_controls": now.ui.host_controls,
            "fixed": [choice for choice in choices if self._is_fixed(choice)],
        }

    def set_language(self, language: Language) -> None:
        self._choose("language", {"ui.language": language})

    def set_clinic(self, name: Annotated[str, Field(max_length=LONGEST_CLINIC)]) -> None:
        self._choose("clinic", {"ui.clinic": on_one_line(name)})

    def keep_audio(self, keep: bool) -> None:
        self._choose("keep_audio", {"audio.keep": keep})
        self.kiosk.delivery.keeps_audio = keep

    def finish_first_start(self) -> None:
        self.chosen.note_first_start("done")

    def stethoscopes(self) -> list[dict[str, Any]]:
        from hsbridge.survey import stethoscopes

        with self._source().released():
            found = stethoscopes(self.chosen.current.source)
        return [
            asdict(each)
            for each in found
            if not each.device or self.chosen.allows("stethoscope", {"device": each.device})
        ]

    def choose_stethoscope(
        self,
        device: Literal["littmann", "ble", "audio"],
        pin: Name,
        passkey: Annotated[str, Field(pattern=r"^[0-9]{1,6}$")] | None = None,
    ) -> None:
        """It is pinned only once it has been heard, so a failure leaves the former one in use."""
        from hsbridge.survey import try_out

        values, source = {"device": device, "source.pin": pin}, self._source()
        if not self.chosen.allows("stethoscope", values):
            raise Refusal("fixed")
        with source.released():
            heard = try_out(device, pin, self.chosen.current.source, passkey)
            self._choose("stethoscope", values)
            now = self.chosen.current
            source.source = open_source(now.device, now.source, now.state_dir)
        log.info("Pinned from the page: %s", heard)

    def checks(self) -> list[dict[str, Any]]:
        from hsagent.doctor.checkup import Check, check_up

        now = self.kiosk.delivery.state()
        # A probe would displace the kiosk's own connection, which tells as much when it is up.
        online = now.network == "online" and "publish_refused" not in now.problems
        found = check_up(
            self.chosen.current, self.kiosk.link, probe_broker=not online, test_models=False
        )
        checks = {check.part: check for check in found}
        # Each was self-tested as it was loaded, and a second copy would take 10 MB.
        checks["models"] = Check("models", "ok", "self-tests passed")
        if fault := now.problems.get("model_unusable"):
            checks["models"] = Check("models", "FAULT", fault, "models_failed")
        if online:
            checks["broker"] = Check("broker", "ok", "connected")
        if now.clock_trusted:  # Only the running kiosk knows that its clock was set by hand.
            checks["clock"] = Check("clock", "ok", "trusted")
        return [asdict(check) for check in checks.values()]

    def _source(self) -> ReplaceableSource:
        if self._is_fixed("stethoscope") or not isinstance(self.kiosk.source, ReplaceableSource):
            raise Refusal("fixed")
        return self.kiosk.source

    def _is_fixed(self, choice: Choice) -> bool:
        now = self.chosen.current
        return (
            self.chosen.is_fixed(choice)
            or (choice == "stethoscope" and not has_stethoscope(now))
            or (choice == "language" and sets_language(now.ui.strings))
        )

    def _choose(self, choice: Choice, values: Values) -> None:
        if self._is_fixed(choice):
            raise Refusal("fixed")
        self.chosen.choose({choice: values})
