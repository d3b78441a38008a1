"""Whether a murmur could have been heard, and if not, what in the room is to blame.

A murmur is about as loud as S1 and S2 are at its own pitch, or somewhat softer. So where those
sounds barely rise above the floor at the pitch of murmurs, a negative finding says nothing. Both
levels pass through the same stethoscope, so its response doesn't matter. Noise alone gives a
margin of about 3 dB.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hsagent.analysis.inputs.beat import CENTRES_HZ, transform_for
from hsagent.analysis.quality.measures import Evidence
from hsagent.analysis.records import Audibility
from hsagent.analysis.segmenter.envelopes import FRAME
from hsagent.analysis.tones.lines import log_spectra, tallest_peak_db

LEAST_MARGIN_DB = 8.0  # Under this, about half of the murmurs that are found in quiet are lost.

_TO_BINS, _TO_BANDS = transform_for((CENTRES_HZ > 110) & (CENTRES_HZ < 370))
_HUM_LINE_DB = 6.0
_UNSTEADY_DB = 8.0  # From the floor's lower quartile to its highest tenth. A fan's is about 4.


def audibility(evidence: Evidence) -> Audibility | None:
    """None where the segmenter found no whole beat."""
    sound, peak = evidence.filtered, np.abs(evidence.filtered).max()
    if not peak > 0:
        return None
    # A frame of the beat's transform lies over each of the segmenter's, but for one at either end.
    states, size = evidence.states[1:-1], len(_TO_BINS)
    frames = sliding_window_view((sound / peak).astype(np.float32), size)
    frames = frames[FRAME * 3 // 2 - size // 2 :: FRAME][: len(states)]
    states = states[: len(frames)]
    if np.bincount(states, minlength=4).min() < 3:
        return None
    levels_db = 10 * np.log10(np.square(frames.copy() @ _TO_BINS) @ _TO_BANDS + 1e-14)
    s1, systole, s2, diastole = (np.sort(levels_db[states == state], axis=0) for state in range(4))
    sounds_db = np.maximum(s1[len(s1) * 3 // 4], s2[len(s2) * 3 // 4])
    floor_db = np.minimum(systole[len(systole) // 2], diastole[len(diastole) // 2])
    margin_db = float((sounds_db - floor_db).sum()) / len(floor_db)
    if margin_db >= LEAST_MARGIN_DB:
        return Audibility(margin_db)
    # Before version 3 no canceller has looked for tones.
    line_db = (
        tallest_peak_db(log_spectra(sound)) if evidence.version < 3 else evidence.tones.left_db
    )
    if line_db >= _HUM_LINE_DB:
        return Audibility(margin_db, "hum")
    quiet_db = np.sort(levels_db[states % 2 == 1].sum(axis=1)) / len(floor_db)
    swing_db = quiet_db[len(quiet_db) * 9 // 10] - quiet_db[len(quiet_db) // 4]
    return Audibility(margin_db, "voices" if swing_db >= _UNSTEADY_DB else "fan")
