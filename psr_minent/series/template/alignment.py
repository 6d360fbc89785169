"""One receiver's archives as they are fitted to a template, and the tests that decline a fit."""

from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...detect.verdict import Verdict
from ...numerics import dispersion
from ...numerics.parallel import with_progress
from ...portrait.data import Portrait
from ...portrait.template.fit import TemplateFit
from ...portrait.template.standard import Template
from ..records import PulseSource, Record
from ..scattering.epoch_fit import ArchiveSample, fit_with_tail
from ..scattering.tail import Tail
from .half_turns import settle_half_turns

# The template has to be found with this S/N.
_MIN_MATCH_SNR = 5.0
# A misfit counts from this many σ. Real noise is not quite white, so it is well above chance.
_MIN_MISFIT_SIGMAS = 6.0
# A misfit is a fraction of the power in the pulse's derivative. One under this, or 20% rms, only
# widens the errors.
_ALWAYS_ALLOWED_MISFIT = 0.04
# A misfit over this, or 45% rms, is too much even if all epochs have it.
_GROSS_MISFIT = 0.2
# Between the two, the limit is this many times the median misfit, which jitter and calibration set.
_MAX_MISFIT_OVER_MEDIAN = 8.0
# A median means something from this many archives.
_MIN_ARCHIVES_FOR_MEDIAN = 3

UNMATCHED = Verdict(
    "no_detection", "the template is not found in it; look at it with psr-minent FILE --plot"
)


@dataclass(frozen=True, eq=False)
class Alignment:
    """One receiver's `template`, and each of its archives' fit to that.

    fits: those of the archives that match the template. The rest are `declined`.
    band: the lowest and highest MHz of the receiver.
    tail: the template's scattering, if it has any.
    """

    fits: Mapping[Record, TemplateFit]
    declined: Mapping[Record, Verdict]
    template: Template
    band: tuple[float, float]
    tail: Tail | None = None

    @property
    def centre_freq(self) -> float:
        """The MHz at which the template keeps its phase when its DM is corrected."""
        low, high = self.band
        return float(np.sqrt(low * high))

    def fit_archive(self, pulse: Portrait, start: TemplateFit | None = None) -> TemplateFit | None:
        """Fit a pulse to the template, from the `start` or with a search of the turn."""
        spectra = self.template.within_band(pulse.freqs)
        variance = self.template.variance_at(pulse.freqs)
        return fit_with_tail(pulse, spectra, self.tail, variance, start)

    def sample(self, pulse: Portrait, fit: TemplateFit) -> ArchiveSample:
        """A pulse and its `fit`, with the template in its sub-bands."""
        return ArchiveSample(pulse, self.template.within_band(pulse.freqs), fit)

    def samples(self, pulses: PulseSource) -> Iterator[ArchiveSample]:
        """Load the fitted archives one at a time."""
        return (self.sample(pulses[record], fit) for record, fit in self.fits.items())

    def delay_template(self, phase: float) -> "Alignment":
        """This alignment with a template that is later by `phase` turns."""
        spectra = self.template.spectra
        spectra = spectra * dispersion.phase_ramp(np.array(-phase), spectra.shape[1])
        fits = {record: replace(fit, phase=fit.phase - phase) for record, fit in self.fits.items()}
        return replace(self, fits=fits, template=replace(self.template, spectra=spectra))

    def corrected_template(self, dm_offset: float, freqs: np.ndarray | None = None) -> np.ndarray:
        """The template's spectra, dispersed so that DMs against it fall by `dm_offset`.

        They are at its own frequencies, unless `freqs` are given.
        """
        freqs = self.template.freqs if freqs is None else freqs
        spectra = self.template.within_band(freqs)
        turn = next(iter(self.fits)).turn
        delays = dispersion.delay(-dm_offset, freqs, self.centre_freq) / turn
        return spectra * dispersion.phase_ramp(delays, spectra.shape[1])


def align_to_template(
    records: Sequence[Record],
    pulses: PulseSource,
    given: Alignment,
    doubtful_mjds: Container[float | None],
) -> Alignment:
    """Fit each archive to the template of a `given` alignment, which has no fits yet.

    doubtful_mjds: those of any archives that are in the template, but perhaps half a turn off.
    """
    fits = {}
    for record in with_progress("fitting", records, len(records)):
        fit = given.fit_archive(pulses[record])
        if fit and record.mjd in doubtful_mjds:  # Its own noise favours the peak that it was on.
            fit = replace(fit, rival_sigmas=0.0)
        fits[record] = fit
    matches = {record: fit for record, fit in fits.items() if fit}
    for record, start in settle_half_turns(matches, is_making_template=False).items():
        fits[record] = given.fit_archive(pulses[record], start)
    accepted, declined = judge_fits(fits, is_making_template=False)
    return replace(given, fits=accepted, declined=declined)


def judge_fits(
    fits: Mapping[Record, TemplateFit | None], is_making_template: bool
) -> tuple[dict[Record, TemplateFit], dict[Record, Verdict]]:
    """Decline the archives in which the template is not found, or whose shape has changed grossly.

    Return the fits that are accepted, and the verdicts on the rest. See "Declined epochs"
    in docs/series.md.
    """
    matches = [fit for fit in fits.values() if fit]
    max_misfit = _max_misfit(matches)
    trusted = None
    if is_making_template:
        # Of two archives that differ, the brighter is believed.
        if 0 < len(matches) < _MIN_ARCHIVES_FOR_MEDIAN:
            trusted = max(matches, key=lambda fit: fit.snr)
        # Bad shapes spoil the template for the rest, so only the worst go in one round.
        clear_misfits = [fit.misfit for fit in matches if _is_clear_misfit(fit, trusted)]
        max_misfit = max(max_misfit, max(clear_misfits, default=0) / 2)

    accepted = {}
    declined = {}
    for record, fit in fits.items():
        if fit is None or fit.snr < _MIN_MATCH_SNR:
            declined[record] = UNMATCHED
        elif fit.misfit > max_misfit and _is_clear_misfit(fit, trusted):
            declined[record] = Verdict(
                "interference",
                f"its shape changed, and differs from the template by {fit.misfit**0.5:.0%} rms; "
                "look for RFI, a mode change or a bad fold",
            )
        else:
            accepted[record] = fit
    return accepted, declined


def _max_misfit(fits: Sequence[TemplateFit]) -> float:
    """The largest misfit that is allowed among these fits of one receiver."""
    if len(fits) < _MIN_ARCHIVES_FOR_MEDIAN:
        return _GROSS_MISFIT
    unusual = _MAX_MISFIT_OVER_MEDIAN * np.median([fit.misfit for fit in fits])
    return float(np.clip(unusual, _ALWAYS_ALLOWED_MISFIT, _GROSS_MISFIT))


def _is_clear_misfit(fit: TemplateFit, trusted: TemplateFit | None) -> bool:
    return fit.misfit_sigma > _MIN_MISFIT_SIGMAS and fit is not trusted
