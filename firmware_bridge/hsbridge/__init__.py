"""Reads stethoscopes and audio files as one stream: blocks of samples, and gaps.

    from hsbridge.options import SourceOptions
    from hsbridge.sources import open_source

    source = open_source("simulator", SourceOptions(fast=True))
    source.run(print, threading.Event())  # Emits the records of hsbridge.stream.

`files.read_blocks` streams a file, and `files.read_recording` returns it whole. An ECG comes at the
sound's rate, in mV, with NaN where it is missing. `survey.stethoscopes` lists devices, and
`survey.try_out` pairs with one. Faults are `SourceError`s, whose `code`, if they have one, is among
`hsagent.doctor.codes.CODES`.
"""

from hsbridge import aliases

aliases.install()
