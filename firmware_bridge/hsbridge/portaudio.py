"""Starts PortAudio through PyAudio, which is an optional extra."""

import ctypes
import functools
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from hsbridge.stream import SourceError

_IGNORE_MESSAGE = ctypes.CFUNCTYPE(None)(lambda: None)


@contextmanager
def started_portaudio() -> Iterator[Any]:
    pyaudio = import_pyaudio()
    _quieten_probing()
    try:
        portaudio = pyaudio.PyAudio()
    except OSError as error:
        raise SourceError(
            f"the sound system won't start ({error}): check ~/.asoundrc", "sound_system_failed"
        ) from error
    try:
        yield portaudio
    finally:
        portaudio.terminate()


def import_pyaudio() -> Any:
    try:
        import pyaudio
    except ImportError as error:
        raise SourceError(
            "audio inputs need PyAudio: run 'sudo apt install portaudio19-dev', "
            "then install hsagent with its 'audio' extra",
            "sound_system_failed",
        ) from error
    return pyaudio


@functools.cache
def _quieten_probing() -> None:
    """Silence the harmless errors that ALSA and JACK print as PortAudio looks for devices."""
    for library, setter in (
        ("libasound.so.2", "snd_lib_error_set_handler"),
        ("libjack.so.0", "jack_set_error_function"),
    ):
        with suppress(OSError, AttributeError):
            getattr(ctypes.CDLL(library), setter)(_IGNORE_MESSAGE)
