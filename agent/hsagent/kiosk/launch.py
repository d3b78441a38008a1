"""Puts a kiosk together from its settings, runs it, and takes it down in order."""

import logging
import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from hsagent.errors import UserError
from hsagent.kiosk import heap
from hsagent.kiosk.console import Console
from hsagent.kiosk.delivery import Delivery
from hsagent.kiosk.loop import Display, Kiosk, watches_folder
from hsagent.messages.result import Result
from hsagent.settings import Settings
from hsbridge.sources import open_source

log = logging.getLogger(__name__)

_FLUSH_AT_END_S = 10.0
_FLUSH_AT_STOP_S = 2.0


def run_kiosk(
    settings: Settings,
    console: Console,
    on_result: Callable[[Result], None],
    on_page: Callable[[str], None],
) -> bool:
    """Returns False if a signal stopped it, and True if the source ended.

    Call it on the main thread. `on_page` gets the page's address once it is served.
    """
    if settings.ui.enabled and watches_folder(settings):
        raise UserError(
            "an exam needs a live stethoscope, since nothing says whose chest a folder's file is"
            " from: give --no-ui, or set enabled = false under [ui]."
        )
    heap.share_between_threads()
    source = open_source(settings.device, settings.source, settings.state_dir)
    with ExitStack() as parts:
        delivery = parts.enter_context(Delivery(settings))
        kiosk = Kiosk(settings, source, delivery, on_result)
        parts.enter_context(_stopped_by_signals(kiosk))
        parts.callback(console.clear)
        displays: list[Display] = [console]
        if settings.ui.enabled:
            displays.append(_serve_page(kiosk, parts, on_page))
        heap.settle()
        try:
            kiosk.run(displays)
        finally:
            console.clear()
            # A file that can't even be opened should not make anyone wait for the broker.
            if kiosk.link.state != "searching":
                _flush(delivery, _FLUSH_AT_STOP_S if kiosk.stopping else _FLUSH_AT_END_S)
    return not kiosk.stopping


def _serve_page(kiosk: Kiosk, parts: ExitStack, on_page: Callable[[str], None]) -> Display:
    from hsagent.kiosk.page_state import PageDisplay
    from hsagent.ui.server import PageServer
    from hsagent.ui.strings import load_strings

    settings = kiosk.settings.ui
    server = parts.enter_context(
        PageServer(settings.port, load_strings(settings.strings), kiosk.tap)
    )
    if kiosk.delivery.recovered_exam:
        kiosk.controller.show_outcome(kiosk.delivery.recovered_exam)
    on_page(server.url)
    return PageDisplay(server)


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
