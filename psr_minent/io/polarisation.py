"""Total intensity from each polarisation state."""

_STATES = {
    **dict.fromkeys(["AABBCRCI", "XXYYCRCI", "LLRRCRCI"], "Coherence"),
    **dict.fromkeys(["AABB", "XXYY", "LLRR"], "PPQQ"),
    **dict.fromkeys(["INTEN", "AA+BB"], "Intensity"),
    "STOKE": "Stokes",
    "PSTOKES": "PseudoStokes",
    "INVAR": "Invariant",
}


def state_of(pol_type: str, npol: int) -> str:
    """PSRCHIVE's name for a PSRFITS POL_TYPE; an unlisted one, such as IQUV, goes by `npol`."""
    return _STATES.get(pol_type.upper()) or {4: "Stokes", 2: "PPQQ"}.get(npol, "Intensity")


def summed_pols(state: str, npol: int) -> int:
    """How many of the leading polarisations add up to total intensity."""
    return min(npol, 2) if state in ("Coherence", "PPQQ") else 1


def as_told(products: str, state: str, npol: int) -> str:
    """The state that the user's `products` name, or else `state`."""
    if products == "auto" or npol == 1:
        return state
    return "Stokes" if products == "IQUV" else "Coherence" if npol == 4 else "PPQQ"
