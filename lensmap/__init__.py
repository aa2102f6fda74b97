"""The observer's toolkit: from a catalogue of shapes to a map, masses and their errors.

`catalog` reads files, `fit` finds the lens, `mapping` measures and writes it, and `query` predicts
from it. The entry points are `lenscore.make_map`, ``lenscore map`` and ``lenscore predict``.
"""
