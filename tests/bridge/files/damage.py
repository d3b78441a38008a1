"""What must hold of a sound file with some bytes overwritten."""

import numpy as np

from hsbridge.files import read_recording
from hsbridge.stream import SourceError


def assert_sound_or_a_message(whole, damage, folder):
    content = bytearray(whole)
    for at, value in damage.items():
        content[at] = value
    path = folder / "damaged"
    path.write_bytes(content)
    try:
        assert np.isfinite(read_recording(path).samples).all()
    except SourceError as error:
        assert str(path) in str(error)
