"""Stethoscopes that appear as a sound card's input, through PyAudio."""

import re
import threading
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from hsbridge.alsa import capture_devices
from hsbridge.options import MAX_RATE_HZ, AudioOptions
from hsbridge.pcm import as_millivolts, decode_pcm, make_block
from hsbridge.portaudio import import_pyaudio, started_portaudio
from hsbridge.stream import Block, Emit, Event, Gap, LinkChange, SourceError

BLOCK_S = 0.1
POLL_S = 0.25
CHECK_S = 5.0
HEADSET_RATE_HZ = 16000

# PortAudio's values, which are needed where PyAudio isn't imported.
_INT16, _CONTINUE, _ABORT = 8, 0, 2
_INPUT_UNDERFLOW, _INPUT_OVERFLOW = 1, 2
_DEVICE_UNAVAILABLE = -9985

_NO_INPUT = "there is no audio input: plug in the stethoscope or its USB adapter"

_CARD_NUMBER = re.compile(r"\s*\(hw:(\d+),(\d+)\)")
_OUTPUT_ONLY = re.compile(r"hdmi|headphones", re.IGNORECASE)
_HEADSET = re.compile(r"headset|hands-?free|bluez|bluealsa|\bh[fs]p\b", re.IGNORECASE)


@dataclass(frozen=True)
class AudioInput:
    """A sound card's input, or one that a sound server offers."""

    index: int
    name: str  # Without the card's number, which changes from one boot to the next.
    rate_hz: int
    channels: int
    is_hardware: bool
    is_default: bool
    is_busy: bool = False  # Then its index, rate and channels are not known.

    @property
    def label(self) -> str:
        if self.is_busy:
            return f"{self.name}, busy"
        label = f"{self.name} at {self.rate_hz} Hz"
        if self.rate_hz <= HEADSET_RATE_HZ or _HEADSET.search(self.name):
            return f"{label}; this may be a headset profile, which can filter out heart sounds"
        return label


def list_inputs(busy: bool = False) -> list[AudioInput]:
    """The inputs that can record now, and with `busy` those in use too."""
    with started_portaudio() as portaudio:
        return [each for each in _inputs(portaudio) if busy or not each.is_busy]


def choose(inputs: list[AudioInput], pin: str | None) -> AudioInput:
    """The pinned input, or else the only sound card, or the system's default input.

    A busy card counts like any other, so that no other input is taken in its place.
    """
    if not inputs:
        raise SourceError(_NO_INPUT, "sound_card_missing")
    if pin is None:
        cards = [each for each in inputs if each.is_hardware]
        found = cards or [each for each in inputs if each.is_default] or inputs
    else:
        wanted = _CARD_NUMBER.sub("", pin).casefold()
        exact = [each for each in inputs if each.name.casefold() == wanted]
        found = exact or [each for each in inputs if wanted in each.name.casefold()]
    names = ", ".join(
        repr(each.name) + (" (busy)" if each.is_busy else "") for each in found or inputs
    )
    if not found:
        raise SourceError(
            f"no audio input is named {pin!r}: plug it in, or pin one of {names}",
            "sound_card_missing",
        )
    if len(found) > 1:
        raise SourceError(
            f"several audio inputs would do: unplug the others, or pin one of {names}",
            "several_in_range",
        )
    if found[0].is_busy:
        raise _busy(found[0])
    return found[0]


class SoundCardLink:
    """Chooses an audio input and streams its sound, until it fails or the choice changes."""

    def __init__(self, options: AudioOptions, pin: str | None) -> None:
        import_pyaudio()
        self._options, self._pin = options, pin
        self._had_card = False

    def stream(self, emit: Emit, stop: threading.Event) -> None:
        cards = capture_devices() or {}
        # PortAudio lists devices only as it starts, so each attempt starts it anew.
        with started_portaudio() as portaudio:
            inputs = _inputs(portaudio)
            chosen = choose(inputs, self._pin)
            if self._had_card and not chosen.is_hardware:  # The default may be any microphone.
                raise SourceError(_NO_INPUT, "sound_card_missing")
            self._had_card = chosen.is_hardware
            capture = Capture(chosen, self._options, emit, stop)
            try:
                stream = portaudio.open(
                    rate=chosen.rate_hz,
                    channels=capture.channels,
                    format=_INT16,
                    input=True,
                    input_device_index=chosen.index,
                    frames_per_buffer=round(BLOCK_S * chosen.rate_hz),
                    stream_callback=capture.take,
                    start=False,
                )
                emit(LinkChange("connected", chosen.label))
                stream.start_stream()
                while not stop.wait(POLL_S) and stream.is_active():
                    if self._is_outdated(chosen, [*inputs, *_cards_since(cards)]):
                        break
            except OSError as error:
                if _DEVICE_UNAVAILABLE in error.args:
                    raise _busy(chosen) from error
                raise SourceError(
                    f"can't record from {chosen.name} ({error}): "
                    "close any program that uses it, or plug it in again",
                    "sound_system_failed",
                ) from error
        if capture.error:
            raise capture.error

    def _is_outdated(self, chosen: AudioInput, inputs: list[AudioInput]) -> bool:
        """Whether `chosen` would not be the choice now, as when a USB card is slow to appear."""
        try:
            return choose(inputs, self._pin) != chosen
        except SourceError:
            return True

    def check(self) -> str:
        stop, events = threading.Event(), list[Event]()

        def collect(event: Event) -> None:
            events.append(event)
            if isinstance(event, Block) and event.samples.any():
                stop.set()

        deadline = threading.Timer(CHECK_S, stop.set)
        deadline.start()
        try:
            self.stream(collect, stop)
        finally:
            deadline.cancel()
        label = next(event.detail for event in events if isinstance(event, LinkChange))
        if not any(isinstance(event, Block) and event.samples.any() for event in events):
            raise SourceError(
                f"{label} is silent: unmute it and raise its level in 'alsamixer'",
                "sound_card_silent",
            )
        return label


class Capture:
    """PortAudio's callback for one stream."""

    def __init__(
        self, chosen: AudioInput, options: AudioOptions, emit: Emit, stop: threading.Event
    ) -> None:
        self.channels = max(options.channel, options.ecg_channel or 1)
        if self.channels > chosen.channels:
            raise SourceError(
                f"{chosen.name} has no channel {self.channels}: check channel and ecg_channel"
            )
        self.error: Exception | None = None
        self._rate_hz, self._options, self._emit, self._stop = chosen.rate_hz, options, emit, stop

    def take(self, data: bytes, _count: int, _times: object, status: int) -> tuple[None, int]:
        if self._stop.is_set():
            return None, _ABORT
        try:
            if status & (_INPUT_OVERFLOW | _INPUT_UNDERFLOW):
                self._emit(Gap("sound card overflow"))
            columns, ecg = decode_pcm(data, "s16le", self.channels).T, self._options.ecg_channel
            ecg_mv = as_millivolts(columns[ecg - 1]) if ecg else None
            self._emit(make_block(columns[self._options.channel - 1], self._rate_hz, ecg_mv))
        except Exception as error:  # PyAudio would raise it in the main thread, at any line.
            self.error = error
            return None, _ABORT
        return None, _CONTINUE


def _busy(card: AudioInput) -> SourceError:
    return SourceError(
        f"the sound card {card.name} is busy: close the program that records from it, such as a "
        "running kiosk or a sound server, and check that this user is in the 'audio' group",
        "sound_card_busy",
    )


def _inputs(portaudio: Any) -> list[AudioInput]:
    """Every input. Linux is asked for busy cards, as PortAudio omits them or their inputs."""
    default = None
    with suppress(OSError):
        default = portaudio.get_default_input_device_info()["index"]
    free, free_cards, mute_cards = [], set(), {}
    for device in map(portaudio.get_device_info_by_index, range(portaudio.get_device_count())):
        name = _CARD_NUMBER.sub("", str(device["name"]))
        numbers = _CARD_NUMBER.search(str(device["name"]))
        card = (int(numbers[1]), int(numbers[2])) if numbers else None
        if device["maxInputChannels"]:
            free_cards.add(card)
            free.append(
                AudioInput(
                    index=device["index"],
                    name=name,
                    rate_hz=min(round(device["defaultSampleRate"]), MAX_RATE_HZ),
                    channels=device["maxInputChannels"],
                    is_hardware=card is not None,
                    is_default=device["index"] == default,
                )
            )
        elif card and not _OUTPUT_ONLY.search(name):
            mute_cards[card] = name
    cards = capture_devices()
    known = mute_cards if cards is None else cards
    return free + [_unopened(name) for card, name in known.items() if card not in free_cards]


def _cards_since(earlier: dict[tuple[int, int], str]) -> list[AudioInput]:
    """The cards that have been plugged in since `earlier` was listed."""
    return [_unopened(name) for _, name in (capture_devices() or {}).items() - earlier.items()]


def _unopened(name: str) -> AudioInput:
    """A card that Linux lists, and that the running PortAudio can't record from."""
    return AudioInput(-1, name, 0, 0, is_hardware=True, is_default=False, is_busy=True)
