"""The recording of a made-up person, as a kiosk would offer it."""

import io

import soundfile

from hsagent.messages.audio import AudioOffer, offer_of
from hsagent.messages.result import Result
from hsbridge.simulator import simulate
from hsdashboard.simulation.person import SimulatedPerson

RATE_HZ = 2000


def recording_of(person: SimulatedPerson, result: Result) -> tuple[AudioOffer, bytes]:
    """The offer, and the FLAC that it describes."""
    usable = result.status == "ok"
    heart = simulate(
        result.duration_s,
        heart_rate_bpm=result.heart_rate_bpm or person.heart_rate_bpm,
        murmur=person.murmur_at(result.site or ""),
        noise=0.01 if usable else 1,
        irregularity=0.7 * person.irregular,
        rate_hz=RATE_HZ,
        seed=result.seq,
    )
    file = io.BytesIO()
    soundfile.write(file, heart.samples, RATE_HZ, "PCM_16", format="FLAC")
    s1_s, s2_s = (
        [(start_s, end_s) for start_s, end_s, state in heart.segments if usable and state == name]
        for name in ("S1", "S2")
    )
    flac = file.getvalue()
    return offer_of(result.kiosk, result.id, flac, result.exam_id, s1_s, s2_s), flac
