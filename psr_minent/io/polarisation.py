"""Polarisation states, by PSRCHIVE's names, and how each gives total intensity.

"PPQQ" holds the two receptors' powers, AA and BB, and "Coherence" adds their cross products. Total
intensity is then AA + BB. In every other state it is the first polarisation.
"""

_STATES_BY_POL_TYPE = {
    **dict.fromkeys(["AABBCRCI", "XXYYCRCI", "LLRRCRCI"], "Coherence"),
    **dict.fromkeys(["AABB", "XXYY", "LLRR"], "PPQQ"),
    **dict.fromkeys(["INTEN", "AA+BB"], "Intensity"),
    "STOKE": "Stokes",
    "PSTOKES": "PseudoStokes",
    "INVAR": "Invariant",
}
_STATES_BY_NPOL = {4: "Stokes", 2: "PPQQ"}


def state_of(pol_type: str, npol: int) -> str:
    """Name the state of a PSRFITS POL_TYPE. An unlisted one, such as IQUV, goes by `npol`."""
    default = _STATES_BY_NPOL.get(npol, "Intensity")
    state = _STATES_BY_POL_TYPE.get(pol_type.upper(), default)
    # Two products that are called AA+BB are still to be added.
    return "PPQQ" if state == "Intensity" and npol == 2 else state


def choose_state(products: str, state: str, npol: int) -> str:
    """Name the state that the user's --products gives, or else keep the file's `state`."""
    if products == "auto" or npol == 1:
        return state
    if products == "IQUV":
        return "Stokes"
    return "Coherence" if npol == 4 else "PPQQ"


def count_summed_pols(state: str, npol: int) -> int:
    """Count the leading polarisations that add up to total intensity."""
    return min(npol, 2) if state in ("Coherence", "PPQQ") else 1
