"""One network a module, found by its name: `gadf_vit.py` is `--arch gadf-vit`.

A module has `OPTIONS`, which gives each switch's values with the default first, and
`design(preset, options)`, which returns a `hstrainer.architectures.interface.Design`.
"""
