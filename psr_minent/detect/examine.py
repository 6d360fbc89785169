"""Step 3 of detection: clean the data around one candidate, fit it, and put it to the tests.

See "RFI" and "The tests" in docs/detection.md.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..model.fit import fit_pulse
from ..model.pulse import Pulse, select_channels
from ..model.refine_dm import fine_structure_dm, refined_dm
from ..model.trials import DmBounds
from ..numerics.scan import Scan
from ..prepare.rows import Rows
from ..prepare.stack import Stack
from . import checks
from .detection import Detection
from .evidence import gather_evidence
from .prior import dm_error, is_expected, width_dm
from .rfi import bad_channels, zero_dm_filter, zero_dm_subtraction
from .rfi.outliers import weight_for_excess
from .search import MIN_SNR, SURE_SNR
from .settings import SearchSettings
from .verdict import rank_of

# The fits of the pulse and of a signal at DM 0 improve each other, for up to this many rounds.
_MAX_ZERO_DM_ROUNDS = 3
# So do the fits of a pulse and of what a zero-DM filter took, until the DM moves by so few σ.
_MAX_RESTORING_ROUNDS = 20
_SETTLED_SIGMAS = 0.02
# If flagging changes ln(S/N) by more than this, the bad channels had shaped the first fit.
_MAX_LOG_SNR_CHANGE = 0.05
# The rest of the band has another DM than its brightest channels if it is this many σ away.
_OTHER_DM_SIGMAS = 3.5
# With more of the S/N² than this in the brightest channels, only a sure pulse bears them out.
_MAX_BLIP_SHARE = 0.93
# The search's coarse DM costs a faint pulse less than 1 in S/N, so a fainter one cannot pass.
_MIN_SNR_TO_SHARPEN = MIN_SNR - 1
# A change of DM that moves the last harmonic by fewer turns than this leaves the fit as it is.
_MIN_REFIT_TURNS = 0.1


@dataclass(frozen=True, eq=False)
class _FlaggedStack:
    """A stack with its bad channels weighted down or dropped.

    excess: (nchan,) the factor by which each channel is noisier than it should be.
    hidden_excess: (nchan,) the part of that factor which the channel's variance does not show.
    """

    stack: Stack
    excess: np.ndarray
    hidden_excess: np.ndarray

    @property
    def factors(self) -> np.ndarray:
        """The factors (nchan,) for the channels' weights."""
        return weight_for_excess(self.excess)

    @property
    def is_kept(self) -> np.ndarray:
        """Which channels (nchan,) have not been dropped."""
        return self.factors > 0

    def flag(self, shown: np.ndarray | float, hidden: np.ndarray) -> "_FlaggedStack":
        """Give the kept channels more excess, unless that would leave under two frequencies."""
        excess = self.excess.copy()
        excess[self.is_kept] *= shown * hidden
        hidden_excess = self.hidden_excess.copy()
        hidden_excess[self.is_kept] *= hidden
        flagged = _FlaggedStack(self.stack, excess, hidden_excess)
        return flagged if np.unique(self.stack.freqs[flagged.is_kept]).size > 1 else self

    def scan_at(self, dm: float) -> Scan:
        """The kept channels, dedispersed at `dm`."""
        scan, is_kept = self.stack.scan, self.is_kept
        if not is_kept.all():
            scan = replace(scan, spectra=scan.spectra[is_kept], slopes=scan.slopes[is_kept])
        return scan.at(dm)

    def fit(self, scan: Scan) -> Pulse:
        """Fit the pulse and the noise in a scan of the kept channels."""
        is_kept = self.is_kept
        weights = (self.stack.weights * self.factors)[is_kept]
        return fit_pulse(scan, self.stack.freqs[is_kept], weights, self.hidden_excess[is_kept])

    def refit_at_best_dm(self, pulse: Pulse, bounds: DmBounds) -> Pulse:
        """Fit `pulse` again, at the DM nearby that suits it best."""
        return self.fit(pulse.scan.at(refined_dm(pulse, bounds)))


def examine(
    rows: Rows,
    stack: Stack,
    settings: SearchSettings,
    *,
    dm: float,
    trials: float,
    clipped: Scan | None = None,
) -> Detection:
    """Clean around the candidate at `dm`, and decide whether it is a pulse, RFI or noise.

    trials: how many places the search looked at.
    clipped: the clipped data that showed the candidate, if the plain stack did not. They guide the
        cleaning, as RFI may dominate the stack.
    """
    nchan = len(stack.freqs)
    data = _FlaggedStack(stack, excess=np.ones(nchan), hidden_excess=np.ones(nchan))
    pulse = data.fit(data.scan_at(dm))

    is_filtered = zero_dm_filter.is_zero_dm_filtered(pulse)
    zero_dm_inflation = None
    if is_filtered:
        data, pulse, zero_dm_inflation = _undo_zero_dm_filter(data, pulse, settings)
    elif settings.clean:
        guide = None if clipped is None else data.fit(clipped.at(dm))
        data, pulse = _flag_bad_channels(data, pulse, guide)
        data, pulse = _drop_blips(data, pulse, settings)
        guide = _in_kept_channels(guide, data)
        pulse, zero_dm_inflation = _subtract_zero_dm(data, pulse, guide, settings)

    is_zero_dm_subtracted = zero_dm_inflation is not None and not is_filtered
    pulse, brightest_dm = _sharpen(data, pulse, settings.extended)
    pulse = replace(pulse, effective_rows=stack.effective_rows)
    if zero_dm_inflation is not None:
        pulse = replace(pulse, error_inflation=pulse.error_inflation * zero_dm_inflation)

    prior = settings.prior.for_pulse(pulse)
    at_expected_dm = is_expected(pulse, prior)
    evidence = gather_evidence(
        pulse,
        trials=settings.total_trials(trials, at_expected_dm),
        at_expected_dm=at_expected_dm,
        is_zero_dm_subtracted=is_zero_dm_subtracted,
    )
    evidence = replace(evidence, is_zero_dm_filtered=is_filtered)
    verdict = checks.judge(pulse, prior, evidence)

    channel_factors = np.ones(rows.obs.shape[1], np.float32)
    channel_factors[stack.channels] = data.factors
    return Detection(
        rows=rows,
        stack=stack,
        settings=settings,
        pulse=pulse,
        evidence=evidence,
        verdict=verdict,
        rank=rank_of(pulse, verdict, prior),
        channel_factors=channel_factors,
        brightest_dm=brightest_dm,
    )


def _flag_bad_channels(
    data: _FlaggedStack, raw_pulse: Pulse, guide: Pulse | None
) -> tuple[_FlaggedStack, Pulse]:
    """Weight down the bad channels, and fit the pulse again."""
    flagged, pulse = _flag_once(data, raw_pulse, guide)
    log_snr_change = abs(np.log(max(pulse.snr, 1) / max(raw_pulse.snr, 1)))
    if guide is None and log_snr_change > _MAX_LOG_SNR_CHANGE:
        # RFI had been part of the gate, so start again with the cleaner pulse as a guide.
        return _flag_once(data, raw_pulse, guide=pulse)
    return flagged, pulse


def _flag_once(
    data: _FlaggedStack, pulse: Pulse, guide: Pulse | None
) -> tuple[_FlaggedStack, Pulse]:
    """Flag the channels that are bad off the `guide`'s pulse, if there is one, and then others."""
    if guide is not None:
        hidden = bad_channels.measure_off_pulse_excess(pulse, guide)
        if hidden.max() > 1:
            data = data.flag(1.0, hidden)
            pulse = data.fit(data.scan_at(pulse.dm))
    shown, hidden = bad_channels.measure_channel_excess(pulse)
    if max(shown.max(), hidden.max()) > 1:
        data = data.flag(shown, hidden)
        pulse = data.fit(data.scan_at(pulse.dm))
    return data, pulse


def _drop_blips(
    data: _FlaggedStack, pulse: Pulse, settings: SearchSettings
) -> tuple[_FlaggedStack, Pulse]:
    """Leave out channels far brighter than the others, unless the others bear out their DM.

    A true DM survives leaving out the brightest eighth of the band. One set by two blips does not.
    """
    snrs = bad_channels.channel_snrs(pulse)
    is_blip, blip_share = bad_channels.find_blip_channels(snrs)
    if not is_blip.any():
        return data, pulse
    dm = refined_dm(pulse, settings.extended)
    if bad_channels.has_own_sweep(pulse, snrs, is_blip, dm):
        return data, pulse

    without_blips = data.flag(np.where(is_blip, np.inf, 1), np.ones(len(is_blip)))
    rest = without_blips.fit(without_blips.scan_at(pulse.dm))
    rest = without_blips.refit_at_best_dm(rest, settings.extended)
    tolerance = max(_OTHER_DM_SIGMAS * dm_error(rest), width_dm(pulse))
    has_other_dm = rest.snr > MIN_SNR and abs(rest.dm - dm) > tolerance
    # If only they give the header's DM, they are scintles, and RFI has drawn the rest away.
    at_header = is_expected(replace(pulse, scan=pulse.scan.at(dm)), settings.prior)
    are_scintles = at_header and not is_expected(rest, settings.prior)
    hardly_shows_pulse = blip_share > _MAX_BLIP_SHARE and rest.snr < SURE_SNR
    if (has_other_dm and not are_scintles) or hardly_shows_pulse:
        return without_blips, rest
    return data, pulse


def _in_kept_channels(guide: Pulse | None, data: _FlaggedStack) -> Pulse | None:
    """The guide in the channels that were kept; None if it does not show in them."""
    if guide is None or not guide.amplitudes[data.is_kept].any():
        return None
    return select_channels(guide, data.is_kept)


def _subtract_zero_dm(
    data: _FlaggedStack, pulse: Pulse, guide: Pulse | None, settings: SearchSettings
) -> tuple[Pulse, float | None]:
    """Subtract any signal at DM 0.

    Returns the pulse, and the factor by which its errors grow; None if nothing was subtracted.
    """
    unsubtracted = pulse
    guide = guide or pulse
    error_inflation = None
    for _ in range(_MAX_ZERO_DM_ROUNDS):
        subtraction = zero_dm_subtraction.subtract_zero_dm(unsubtracted, guide)
        if subtraction is None:
            break
        scan, error_inflation = subtraction
        pulse = data.refit_at_best_dm(data.fit(scan), settings.extended)
        guide = pulse
        unsubtracted = replace(pulse, scan=data.scan_at(pulse.dm))
    if error_inflation is not None:
        return pulse, error_inflation

    # The sweep may be too short for that joint fit, but the phases off the pulse can be cleaned.
    cleaned_off_pulse = zero_dm_subtraction.subtract_zero_dm_off_pulse(pulse, settings.prior.dm)
    if cleaned_off_pulse is None:
        return pulse, None
    return data.refit_at_best_dm(data.fit(cleaned_off_pulse), settings.extended), 1.0


def _undo_zero_dm_filter(
    data: _FlaggedStack, pulse: Pulse, settings: SearchSettings
) -> tuple[_FlaggedStack, Pulse, float]:
    """Restore the pulse in filtered data, and give the factor by which its errors grow."""
    if settings.clean:
        data, pulse = _flag_bad_channels(data, pulse, guide=None)
    for _ in range(_MAX_RESTORING_ROUNDS):
        previous = pulse
        scan, inflation = zero_dm_filter.undo_filter(
            data.scan_at(pulse.dm), pulse, settings.extended
        )
        pulse = data.fit(scan)
        if pulse.snr < MIN_SNR or abs(pulse.dm - previous.dm) < _SETTLED_SIGMAS * dm_error(pulse):
            break
    return data, pulse, inflation


def _sharpen(data: _FlaggedStack, pulse: Pulse, bounds: DmBounds) -> tuple[Pulse, float | None]:
    """Move the pulse to the DM at which its finest detail shows.

    Also returns the DM at which it is brightest, if drifting sub-bursts make that another one.
    """
    if pulse.snr < _MIN_SNR_TO_SHARPEN:
        return pulse, None
    brightest_dm = None
    detail_dm = fine_structure_dm(pulse, bounds)
    if detail_dm is not None:
        brightest_dm = pulse.dm
        pulse = data.fit(pulse.scan.at(detail_dm))
    dm = refined_dm(pulse, bounds)
    if abs(dm - pulse.dm) * pulse.turns_per_dm * len(pulse.signal_power) > _MIN_REFIT_TURNS:
        pulse = data.fit(pulse.scan.at(dm))
    return pulse, brightest_dm
