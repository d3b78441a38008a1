"""An ECG whose ST segment and T wave can be set."""

import numpy as np

RATE_HZ = 2000


def drawn_ecg(t_mv=0.3, st_mv=0.0, duration_s=20):
    """P, Q, R, S, ST and T as bell curves, at 75 a minute."""
    after_r_s = np.arange(duration_s * RATE_HZ) / RATE_HZ % 0.8 - 0.3
    waves = [(-0.15, 0.022, 0.11), (-0.028, 0.008, -0.07), (0, 0.011, 1), (0.028, 0.009, -0.18)]
    waves += [(0.12, 0.05, st_mv), (0.2, 0.05, t_mv / 4), (0.255, 0.035, t_mv)]
    return sum(mv * np.exp(-0.5 * ((after_r_s - at) / width) ** 2) for at, width, mv in waves)
