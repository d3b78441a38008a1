"""The Littmann CORE and Eko CORE, as documented by the openstetho project."""

from collections.abc import Collection

from hsbridge.options import BleProfile

# First-generation Ekos advertise the same names, but their sound's framing is not public.
FIRST_GENERATION_SERVICE = "5bf6e500-9999-11e3-a116-0002a5d5c51b"

LITTMANN = BleProfile(
    name="Littmann CORE",
    advertised_names=("littmann core", "eko core", "core digital"),
    service_uuid="f1de0ef3-6e8f-4fa6-b538-5bd318bdbccb",
    audio_uuid="c320d257-d7be-46ac-9a37-7a4edfa84bce",
    rate_hz=4000,
    codec="ima_adpcm",
    nibble_order="high_first",
    notification_bytes=238,
    frames_per_notification=14,
    header_bytes=1,
    counter_bits=4,
    reset_mask=0x80,
)


def is_first_generation(service_uuids: Collection[str]) -> bool:
    """Whether these are a first-generation Eko's services. Later models may offer both kinds."""
    return FIRST_GENERATION_SERVICE in service_uuids and LITTMANN.service_uuid not in service_uuids
