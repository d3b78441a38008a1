"""Whether a murmur could have been heard, and if not, what in the room is to blame.

A murmur is about as loud as S1 and S2 are at its own pitch, or somewhat softer. So where those
sounds barely rise above the floor at the pitch of murmurs, a negative finding says nothing. Both
levels pass through the same stethoscope, so its response doesn't matter.
"""

import numpy as np

from hsagent.analysis.inputs.beat import CENTRES_HZ, band_powers
from hsagent.analysis.quality.measures import Evidence
from hsagent.analysis.records import Audibility
from hsagent.analysis.segmenter.envelopes import FRAME
from hsagent.analysis.tones.lines import log_spectra, tallest_peak_db

LEAST_MARGIN_DB = 8.0  # Under this, about half of the murmurs that are found in quiet are lost.

_MURMUR_BANDS = (CENTRES_HZ > 110) & (CENTRES_HZ < 370)
_HUM_LINE_DB = 6.0
_UNSTEADY_DB = 8.0  # From the floor's lower quartile to its highest tenth. A fan's is about 4.


def audibility(evidence: Evidence) -> Audibility | None:
    """None where the segmenter found no whole beat."""
    states, peak = evidence.states, np.abs(evidence.filtered).max()
    if not peak > 0 or np.bincount(states, minlength=4).min() < 3:
        return None
    at = np.minimum(FRAME * np.arange(len(states)) + FRAME // 2, len(evidence.filtered) - 1)
    levels_db = 10 * np.log10(band_powers(evidence.filtered / peak, at)[:, _MURMUR_BANDS] + 1e-14)
    s1, systole, s2, diastole = (np.sort(levels_db[states == state], axis=0) for state in range(4))
    sounds_db = np.maximum(s1[len(s1) * 3 // 4], s2[len(s2) * 3 // 4])
    floor_db = np.minimum(systole[len(systole) // 2], diastole[len(diastole) // 2])
    margin_db = float((sounds_db - floor_db).mean())
    if margin_db >= LEAST_MARGIN_DB:
        return Audibility(margin_db)
    if tallest_peak_db(log_spectra(evidence.filtered)) >= _HUM_LINE_DB:
        return Audibility(margin_db, "hum")
    low_db, high_db = np.quantile(levels_db[states % 2 == 1].mean(axis=1), [0.25, 0.9])
    return Audibility(margin_db, "voices" if high_db - low_db >= _UNSTEADY_DB else "fan")
