"""ECG conditioning (Li et al., section II-B)."""

import numpy as np
from scipy import signal

from hsagent.analysis import RATE_HZ
from hsagent.analysis.ecg import ECG_RATE_HZ
from hsagent.analysis.records import Signal

_SETTLING = RATE_HZ // 50
# Both mains frequencies are notched, so that a model meets the same ECG in every country.
_SECTIONS = np.vstack(
    [
        signal.butter(3, (1, 60), "bandpass", fs=RATE_HZ, output="sos"),
        *(np.concatenate(signal.iirnotch(mains_hz, 10, RATE_HZ)) for mains_hz in (50, 60)),
    ]
)


def longest_unbroken(ecg_mv: Signal) -> slice:
    """The longest run with no missing sample; empty if all are missing."""
    edges = np.flatnonzero(np.diff(np.isfinite(ecg_mv), prepend=False, append=False))
    if not len(edges):
        return slice(0, 0)
    start, end = max(edges.reshape(-1, 2), key=lambda run: run[1] - run[0])
    return slice(int(start), int(end))


def filter_ecg(ecg_mv: Signal) -> Signal:
    """Over a second of ECG, to 1-60 Hz at `ECG_RATE_HZ`. No phase shift bends the ST segment."""
    centred = ecg_mv - np.median(ecg_mv)
    # A recorder's first samples climb from zero to the electrodes' offset, far taller than a QRS.
    centred[:_SETTLING] = centred[_SETTLING]
    filtered = signal.sosfiltfilt(_SECTIONS, centred, padtype="even", padlen=RATE_HZ)
    return np.asarray(filtered[:: RATE_HZ // ECG_RATE_HZ])
