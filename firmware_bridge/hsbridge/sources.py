"""Opens a source by the name that `--device` gives it. Each imports only its own libraries."""

from functools import partial
from pathlib import Path

from hsbridge.ble.littmann import LITTMANN
from hsbridge.options import BleProfile, SourceOptions
from hsbridge.pipe import PipeSource
from hsbridge.playback import Playback, replay_notifications, replay_pcm, simulated_sound
from hsbridge.stream import Source, SourceError
from hsbridge.watchdog import LiveSource

DEVICES = "littmann, audio, ble, pipe, simulator, file:PATH or folder:DIR"


def open_source(
    device: str, options: SourceOptions | None = None, state_dir: Path | None = None
) -> Source:
    """Make a source, without touching its device yet.

    A watched folder notes the files that are done in `state_dir`, or else in the folder itself.
    """
    options = options or SourceOptions()
    kind, colon, place = device.partition(":")
    kind = kind.strip().lower()
    if not (place if kind in ("file", "folder") else kind in _PLAIN and not colon):
        raise SourceError(f"{device!r} is not a device: use {DEVICES}")
    if options.replay and kind not in ("littmann", "ble", "pipe"):
        raise SourceError(f"--replay takes the raw bytes of littmann, ble or pipe, not of {kind}")
    if options.ecg and kind != "file":
        raise SourceError(f"--ecg goes with file:PATH; {kind} carries an ECG only as a channel")
    speed = None if options.fast else 1.0
    if kind == "file":
        from hsbridge.files import read_blocks

        path = Path(place).expanduser()
        return Playback(device, str(path), partial(read_blocks, path, options.ecg), speed)
    if kind == "folder":
        from hsbridge.folder import FolderSource

        return FolderSource(Path(place).expanduser(), state_dir)
    if options.replay:
        if kind == "pipe":
            sound = partial(replay_pcm, options.replay, options.pipe)
        else:
            sound = partial(replay_notifications, options.replay, ble_profile(kind, options))
        return Playback(kind, f"a replay of {options.replay}", sound, speed)
    return _PLAIN[kind](kind, options)


def ble_profile(kind: str, options: SourceOptions) -> BleProfile:
    if kind == "littmann":
        return LITTMANN.model_copy(update={"nibble_order": options.littmann.nibble_order})
    if options.ble is None:
        raise SourceError("the ble device needs a profile: add [source.ble] to the configuration")
    return options.ble


def _bluetooth(kind: str, options: SourceOptions) -> Source:
    from hsbridge.ble.link import BleLink

    link = BleLink(ble_profile(kind, options), options.pin, options.adapter)
    return LiveSource(kind, link, options.quiet_s)


def _sound_card(kind: str, options: SourceOptions) -> Source:
    from hsbridge.soundcard import SoundCardLink

    return LiveSource(kind, SoundCardLink(options.audio, options.pin), options.quiet_s)


def _pipe(_kind: str, options: SourceOptions) -> Source:
    return PipeSource(options.pipe, options.quiet_s)


def _simulator(kind: str, options: SourceOptions) -> Source:
    return Playback(
        kind,
        f"a simulated heart at {options.simulator.heart_rate_bpm:g} bpm",
        partial(simulated_sound, options.simulator, options.fast),
        speed=None if options.fast else options.simulator.speed,
        finite=options.fast,
        simulated=True,
    )


_PLAIN = {
    "littmann": _bluetooth,
    "ble": _bluetooth,
    "audio": _sound_card,
    "pipe": _pipe,
    "simulator": _simulator,
}
