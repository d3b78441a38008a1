"""Tells systemd that the agent is ready, alive or stopping. Outside systemd it does nothing."""

import contextlib
import os
import socket
import time


class Notifier:
    """Sends the service's state to systemd, as sd_notify does."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        period_us = os.environ.get("WATCHDOG_USEC", "")
        self._interval_s = int(period_us) / 4e6 if period_us.isdecimal() else None
        self._next_s = 0.0

    def ready(self) -> None:
        self._send("READY=1")

    def alive(self) -> None:
        """Feed the watchdog. Call it often, from the loop whose hanging needs a restart."""
        if self._interval_s is not None and (now_s := time.monotonic()) >= self._next_s:
            self._next_s = now_s + self._interval_s
            self._send("WATCHDOG=1")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def _send(self, message: str) -> None:
        if self._address:
            with (
                contextlib.suppress(OSError),
                socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender,
            ):
                sender.setblocking(False)
                sender.sendto(message.encode(), self._address)
