"""What a health worker should quieten when the room could have hidden a murmur."""

# By the `noise` of a result or an exam.
NOISE_ADVICE = {
    "hum": "Switch off or move away from generators, motors and chargers, and listen again.",
    "fan": "Switch off fans and air conditioning, press the chest piece firmly, and listen again.",
    "voices": "Ask for quiet, close the door, and listen again.",
}
# The quality gate's faults that the room is to blame for, and the `noise` that each amounts to.
NOISE_OF_FAULT = {"hum": "hum", "noise": "fan", "voices": "voices"}


def too_noisy_reason(noise: str | None) -> str:
    advice = NOISE_ADVICE.get(noise or "", NOISE_ADVICE["fan"])
    return f"Too noisy to rule out a murmur. {advice}"
