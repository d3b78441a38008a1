"""Why sound can be unusable, and what the operator can do about each."""

ADVICE = {
    "silence": "No sound: check that the stethoscope is on, and hold it against bare skin.",
    "too_short": "Too little sound: hold the chest piece in place for at least 10 seconds.",
    "dropouts": "The sound keeps breaking up: move the stethoscope closer, and check its battery.",
    "clipping": "The sound is too loud and distorts: turn the stethoscope's volume down.",
    "hum": "Electrical hum: move away from chargers, fans and motors, or unplug them.",
    "noise": "Noise hides the heartbeat: quieten the room, and press the chest piece on bare skin.",
    "voices": "Talking or music hides the heartbeat: ask for quiet, and try again.",
    "rubbing": "Rubbing or knocking: hold the chest piece still, clear of clothes and hair.",
    "processed": "A phone has altered this sound: turn off automatic gain and noise reduction.",
    "no_heartbeat": "No clear heartbeat: press the chest piece on bare skin, or move it a little.",
}
