"""Switches the board off through logind, which stops every service in order first."""

from hsagent.host.bus import Service


def power_off() -> None:
    with Service("org.freedesktop.login1") as logind:
        interactive = False
        method = "org.freedesktop.login1.Manager.PowerOff"
        logind.call("/org/freedesktop/login1", method, "b", interactive)
