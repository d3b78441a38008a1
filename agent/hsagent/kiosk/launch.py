"""Puts a kiosk together from its settings, runs it, and takes it down in order."""

import logging
import os
import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from hsagent.errors import UserError
from hsagent.kiosk import heap
from hsagent.kiosk.console import Console
from hsagent.kiosk.delivery import Delivery
from hsagent.kiosk.loop import Display, Kiosk, watches_folder
from hsagent.kiosk.replaceable import ReplaceableSource
from hsagent.kiosk.upgrading import Handover, Trial, settle_upgrade
from hsagent.messages.result import Result
from hsagent.outbox.database import DATABASE_NAME
from hsagent.settings import Settings
from hsagent.settings.page import PageSettings
from hsbridge.sources import open_source
from hsbridge.watchdog import LiveSource

log = logging.getLogger(__name__)

_FLUSH_AT_END_S = 10.0
_FLUSH_AT_STOP_S = 2.0


def run_kiosk(
    settings: Settings,
    console: Console,
    on_result: Callable[[Result], None],
    on_page: Callable[[str], None],
) -> bool:
    """Run a kiosk. Returns True if the source ended, and False if it was stopped.

    Call it on the main thread. `on_page` gets the page's address once it is served.
    """
    settle_upgrade(settings.state_dir)  # First, as a release that failed may have changed any file.
    if settings.ui.enabled and watches_folder(settings):
        raise UserError(
            "an exam needs a live stethoscope, since nothing says whose chest a folder's file is"
            " from: give --no-ui, or set enabled = false under [ui]."
        )
    chosen, port = PageSettings(settings), settings.ui.port
    for choice in chosen.overridden():
        log.warning("The configuration overrides the page's %s.", choice.replace("_", " "))
    while True:
        handover = Handover()
        kiosk, port = _run_once(chosen, port, console, on_result, on_page, handover)
        handover.finish(kiosk)
        if not kiosk.restarting:
            return not kiosk.stopping
        settle_upgrade(settings.state_dir)


def _run_once(
    chosen: PageSettings,
    port: int,
    console: Console,
    on_result: Callable[[Result], None],
    on_page: Callable[[str], None],
    handover: Handover,
) -> tuple[Kiosk, int]:
    """Returns the stopped kiosk, and the port that an open page will look for it on."""
    settings = chosen.current
    source = open_source(settings.device, settings.source, settings.state_dir)
    if settings.ui.enabled and isinstance(source, LiveSource):
        source = ReplaceableSource(source)
    is_new = not os.path.lexists(settings.state_dir / DATABASE_NAME)
    with ExitStack() as parts:
        delivery = parts.enter_context(Delivery(settings))
        kiosk = Kiosk(settings, source, delivery, on_result)
        parts.enter_context(_stopped_by_signals(kiosk))
        parts.callback(console.clear)
        displays: list[Display] = [console]
        if settings.ui.enabled:
            from hsagent.kiosk.page.start import touch_page

            server, page = parts.enter_context(touch_page(kiosk, chosen, port, is_new=is_new))
            displays.append(page)
            port = server.port
            on_page(server.url)
        kiosk.upgrading = delivery.releases.is_on_trial
        displays.append(
            Trial(port if settings.ui.enabled else None) if kiosk.upgrading else handover
        )
        heap.settle()
        try:
            kiosk.run(displays)
        finally:
            console.clear()
            # A file that can't even be opened should not make anyone wait for the broker.
            if kiosk.link.state != "searching":
                _flush(delivery, _FLUSH_AT_STOP_S if kiosk.stopping else _FLUSH_AT_END_S)
    return kiosk, port


def _flush(delivery: Delivery, timeout_s: float) -> None:
    if not delivery.flush(timeout_s) and delivery.state().network != "local":
        log.warning(
            "%d message(s) have not reached the broker. They are kept for the next run.",
            delivery.state().backlog,
        )


@contextmanager
def _stopped_by_signals(kiosk: Kiosk) -> Iterator[None]:
    before = {
        number: signal.signal(number, lambda *_: kiosk.stop())
        for number in (signal.SIGTERM, signal.SIGINT)
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
