"""The verdict on a window."""

import numpy as np

from hsagent.analysis.quality.measures import Evidence
from hsagent.analysis.records import Quality


def is_silent(evidence: Evidence) -> bool:
    """Whether a third or more of the window is a flat line."""
    return bool(np.mean(evidence.envelopes[:, 1] < 1e-12) > 1 / 3)


def judge(evidence: Evidence) -> Quality:
    if is_silent(evidence):
        return Quality(0.0, "silence")
    agreement = float(
        np.exp(evidence.log_posteriors[np.arange(len(evidence.states)), evidence.states].mean())
    )
    return Quality(agreement, None if agreement > 0.5 else "no_heartbeat")
