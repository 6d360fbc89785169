"""The pulse phase of search-mode data against time, from a period, an ephemeris or a predictor.

plan: the way in. `plan_folding` turns the options into the rotations to fold with.
rotation: the `Rotation` itself, a table of turns against time.
by_predictor: the rotation from a polyco or a tempo2 predictor (`-P`).
by_ephemeris: the rotation from a par file (`-E`), by way of the next three.
earth: from the telescope's clock to the barycentre's.
orbit: from the barycentre to a binary pulsar's own time.
spin: from the pulsar's own time to turns.
unapplied: the note on that par file's other terms.

See "Folding" in docs/pulses.md.
"""
