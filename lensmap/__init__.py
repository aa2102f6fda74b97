"""The observer's toolkit: from a catalogue of shapes to a map, masses and their errors.

`catalog` reads files, `fit` finds the lens, and `mapping` measures and writes it. The entry points
are `lenscore.make_map` and the command ``lenscore map``.
"""
