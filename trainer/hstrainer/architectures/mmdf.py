"""Dai et al.'s second model: the same network with the 126 medically chosen features."""

from hstrainer.architectures import mdf

OPTIONS = mdf.OPTIONS | {"features": ("mmdf", "mdf", "mfcc", "none")}
design = mdf.design
