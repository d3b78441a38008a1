"""Every source's settings. Imports only pydantic, so that a configuration loads quickly."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self
from uuid import UUID

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

MIN_RATE_HZ = 1000
MAX_RATE_HZ = 96000
MAX_CHANNELS = 8


def _full_uuid(text: str) -> str:
    short = text.strip().lower().removeprefix("0x")
    try:
        if len(short) in (4, 8):
            return str(UUID(f"{short:0>8}-0000-1000-8000-00805f9b34fb"))
        return str(UUID(short))
    except ValueError:
        raise ValueError(f"{text!r} is not a Bluetooth UUID") from None


def _adapter(text: str) -> str:
    if re.fullmatch(r"hci[0-9]+", text.lower()):
        return text.lower()
    if re.fullmatch(r"[0-9A-F]{2}([:-][0-9A-F]{2}){5}", text.upper()):
        return text.upper().replace("-", ":")
    raise ValueError("must be an address such as 00:1A:7D:DA:71:13, or a name such as hci1")


BluetoothUuid = Annotated[str, AfterValidator(_full_uuid)]
Rate = Annotated[int, Field(ge=MIN_RATE_HZ, le=MAX_RATE_HZ)]
Channel = Annotated[int, Field(ge=1, le=MAX_CHANNELS)]
Level = Annotated[float, Field(ge=0, le=1)]
Name = Annotated[str, Field(min_length=1, max_length=248)]
PcmEncoding = Literal["u8", "s8", "s16le", "s16be", "s24le", "s32le", "f32le"]
NibbleOrder = Literal["high_first", "low_first"]

SAMPLE_BYTES = {"u8": 1, "s8": 1, "s16le": 2, "s16be": 2, "s24le": 3, "s32le": 4, "f32le": 4}


class _Options(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, str_strip_whitespace=True
    )


class BleProfile(_Options):
    """How a Bluetooth LE stethoscope names itself and frames its sound.

    A notification holds whole frames. A frame is a header, then samples with channels interleaved.
    """

    name: Name
    advertised_names: Annotated[tuple[Name, ...], Field(max_length=16)] = ()
    service_uuid: BluetoothUuid
    audio_uuid: BluetoothUuid
    rate_hz: Rate
    codec: PcmEncoding | Literal["ima_adpcm"] = "s16le"
    nibble_order: NibbleOrder = "high_first"
    channels: tuple[Literal["pcg", "ecg"], ...] = ("pcg",)
    ecg_full_scale_mv: float = Field(default=32.768, gt=0)
    notification_bytes: int = Field(ge=1, le=512)
    frames_per_notification: int = Field(default=1, ge=1)
    header_bytes: int = Field(default=0, ge=0, le=32)
    counter_offset: int = Field(default=0, ge=0)
    counter_bits: int = Field(default=0, ge=0, le=32)
    counter_byte_order: Literal["little", "big"] = "little"
    reset_mask: int = Field(default=0, ge=0, le=0xFF)

    @property
    def frame_bytes(self) -> int:
        return self.notification_bytes // self.frames_per_notification

    @property
    def frame_samples(self) -> int:
        payload_bytes = self.frame_bytes - self.header_bytes
        if self.codec == "ima_adpcm":
            return 2 * payload_bytes
        return payload_bytes // (SAMPLE_BYTES[self.codec] * len(self.channels))

    @model_validator(mode="after")
    def _check_layout(self) -> Self:
        if sorted(self.channels) not in (["pcg"], ["ecg", "pcg"]):
            raise ValueError('channels must hold "pcg" once, and "ecg" at most once')
        if self.codec == "ima_adpcm" and len(self.channels) > 1:
            raise ValueError("the ima_adpcm codec carries one channel only")
        if self.notification_bytes % self.frames_per_notification:
            raise ValueError("notification_bytes must be a multiple of frames_per_notification")
        payload_bytes = self.frame_bytes - self.header_bytes
        step = SAMPLE_BYTES.get(self.codec, 1) * len(self.channels)
        if payload_bytes <= 0 or payload_bytes % step:
            raise ValueError(
                f"after header_bytes a frame has {payload_bytes} bytes, "
                f"which is not a whole number of {step}-byte samples"
            )
        if 8 * self.counter_offset + self.counter_bits > 8 * self.header_bytes:
            raise ValueError("counter_offset and counter_bits reach beyond header_bytes")
        if self.reset_mask and not self.header_bytes:
            raise ValueError("reset_mask applies to the first header byte, but header_bytes is 0")
        return self


class LittmannOptions(_Options):
    nibble_order: NibbleOrder = "high_first"


class AudioOptions(_Options):
    """Which channels of an input to use, counted from 1."""

    channel: Channel = 1
    ecg_channel: Channel | None = None

    @model_validator(mode="after")
    def _check_distinct(self) -> Self:
        if self.channel == self.ecg_channel:
            raise ValueError("ecg_channel must differ from channel, which is the heart sound's")
        return self


class PipeOptions(AudioOptions):
    """The layout of raw PCM on standard input."""

    rate_hz: Rate | None = None  # No default: a wrong rate gives a wrong heart rate, silently.
    encoding: PcmEncoding = "s16le"
    channels: Channel = 1

    @model_validator(mode="after")
    def _check_present(self) -> Self:
        if max(self.channel, self.ecg_channel or 1) > self.channels:
            raise ValueError(f"channel and ecg_channel must be at most channels ({self.channels})")
        return self


class SimulatorOptions(_Options):
    """The simulated heart, its room, and how it is played."""

    heart_rate_bpm: float = Field(default=72, ge=35, le=200)
    murmur: Level = 0
    noise: Level = 0
    irregularity: Level = 0
    dropouts_per_minute: float = Field(default=0, ge=0, le=600)
    placement_s: float = Field(default=35, ge=1, le=120)
    lift_s: float = Field(default=5, ge=0, le=600)
    speed: float = Field(default=1, ge=0.1, le=1000)  # Times real time.
    seed: int = Field(default=0, ge=0)


class SourceOptions(_Options):
    """The configuration's `[source]` table: which stethoscope to take, and how to read it."""

    replay: Path | None = None
    fast: bool = False
    ecg: str | None = None
    pin: Name | None = None
    adapter: Annotated[str, AfterValidator(_adapter)] | None = None
    quiet_s: float = Field(default=5, gt=0, le=600)
    littmann: LittmannOptions = LittmannOptions()
    ble: BleProfile | None = None
    audio: AudioOptions = AudioOptions()
    pipe: PipeOptions = PipeOptions()
    simulator: SimulatorOptions = SimulatorOptions()
