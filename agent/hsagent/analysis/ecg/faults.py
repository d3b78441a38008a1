"""Why an ECG can be unusable, and what the operator can do about each."""

ECG_ADVICE = {
    "ecg_too_short": "Too little ECG: record at least 10 seconds without a break.",
    "ecg_dropouts": "The ECG keeps breaking up: check the electrodes and their cable.",
    "ecg_flat": "The ECG is flat: check that the electrodes are on the skin and plugged in.",
    "ecg_clipping": "The ECG's peaks are cut off: turn the recorder's gain down.",
    "ecg_noise": "No clear beats in the ECG, only noise: check the electrodes and the channel, and"
    " ask the person to rest their arms.",
}
