"""Damage of the kinds that files really suffer, and of those that break parsers."""

NUMBERS = [b"0", b"-1", b"1", b"3", b"99999999999", b"1E300", b"1E-300", b"NAN", b"'*'", b"T"]


def mutated(raw, rng):
    raw, kind = bytearray(raw), rng.randrange(5)
    cards = [at for at in range(0, len(raw) - 80, 80) if raw[at + 8 : at + 10] == b"= "]
    if kind == 0:
        return raw[: rng.randrange(len(raw))]
    for _ in range(rng.choice([1, 1, 2, 10])):
        at = rng.randrange(len(raw) if rng.random() < 0.5 else min(len(raw), 700))
        if kind in (1, 2) and cards:
            at = rng.choice(cards)
            raw[at + 10 : at + 80] = rng.choice(NUMBERS).ljust(70)
        elif kind == 1:
            raw[at : at + 1] = rng.choice(NUMBERS)
        elif kind == 3:
            raw[at : at + 4] = rng.choice([b"\xff" * 4, b"\x7f\x7f\xff\xff", bytes(4), b"\0\0\0\1"])
        else:
            raw[at] = rng.randrange(256)
    return raw
