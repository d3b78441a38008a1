"""Starts the touch page for a kiosk."""

from collections.abc import Iterator
from contextlib import contextmanager

from hsagent.kiosk.loop import Kiosk
from hsagent.kiosk.page.session import PageSession
from hsagent.kiosk.page.setup import SetupRequests, has_stethoscope
from hsagent.kiosk.page.state import PageDisplay
from hsagent.settings.page import PageSettings
from hsagent.ui.pin import Pin
from hsagent.ui.server import PageServer
from hsagent.ui.strings import load_strings


@contextmanager
def touch_page(
    kiosk: Kiosk, chosen: PageSettings, port: int, *, is_new: bool
) -> Iterator[tuple[PageServer, PageDisplay]]:
    """Serve the page. `is_new` says that the state folder held no results yet."""
    settings = chosen.current
    if chosen.first_start == "pending" and not has_stethoscope(settings):
        chosen.note_first_start("done")
    elif chosen.first_start is None and is_new and has_stethoscope(settings):
        chosen.note_first_start("done" if settings.source.pin else "pending")
    setup, pin = SetupRequests(kiosk, chosen), Pin(settings.state_dir)
    server: PageServer = PageServer(
        port,
        load_strings(settings.ui.strings, settings.ui.language),
        kiosk.tap,
        open_session=lambda: PageSession(setup, pin, server.words),
        current_strings=lambda: load_strings(settings.ui.strings, chosen.current.ui.language),
    )
    with server:
        if kiosk.delivery.recovered_exam:
            kiosk.controller.show_outcome(kiosk.delivery.recovered_exam)
        yield server, PageDisplay(server, chosen)
