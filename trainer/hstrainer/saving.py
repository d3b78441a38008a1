"""Files that an interrupted training leaves either whole or absent."""

import io
import os
import zlib
from collections.abc import Sequence
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray

FLOAT_FILE = "float.npz"
# Kiosks have no use for the bundled models' float weights, so those live with the trainer.
SHIPPED_FLOATS = Path(__file__).parent / "float_weights"

Arrays = Sequence[NDArray[np.generic]]


def save(file: Path, content: bytes) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    partial = file.with_name(f".{file.name}.{os.getpid()}")
    partial.write_bytes(content)
    partial.replace(file)


def save_arrays(file: Path, tag: str, arrays: Arrays) -> None:
    """`tag` says what the arrays belong to. They are stored end to end, as they are many."""
    content = io.BytesIO()
    flat = np.concatenate([np.ravel(array) for array in arrays])
    np.savez_compressed(content, tag=tag, flat=flat)
    save(file, content.getvalue())


def load_arrays(
    file: Path, tag: str, shapes: Sequence[Sequence[int]]
) -> list[NDArray[np.generic]] | None:
    """None unless the file is whole, and has this tag and these shapes."""
    sizes = [int(np.prod(shape)) for shape in shapes]
    try:
        with np.load(file) as stored:
            found, flat = str(stored["tag"]), stored["flat"]
    except (OSError, ValueError, EOFError, KeyError, BadZipFile, zlib.error):
        return None
    if found != tag or len(flat) != sum(sizes):
        return None
    pieces = np.split(flat, np.cumsum(sizes)[:-1])
    return [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]
