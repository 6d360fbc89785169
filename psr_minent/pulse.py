"""The pulse as the indicators see it: aligned channels, their noise, and where the signal is."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from . import fourier, noise, search, stats
from .peak import Grid, find_peak, refine
from .scan import Scan, add_bands, band_starts

_SWEEP = 6.0  # optima are sought until the sweep across the band is this many matched widths
_FAINT = 1.5  # simulations show that filters fitted to the data cost this much error ÷ S/N


@dataclass(frozen=True)
class Bounds:
    """The DMs allowed.

    step: the user's, if any. given: the user chose the range.
    reach: how far from their own DM rows cut along a sweep still hold the whole pulse.
    """

    low: float = -np.inf
    high: float = np.inf
    step: float | None = None
    given: bool = False
    reach: float = np.inf

    @property
    def whole(self) -> bool:
        """Whether curves should cover the whole range, as the user gave it."""
        return self.given and self.high - self.low <= 2 * self.reach


@dataclass(frozen=True, eq=False)
class Pulse:
    """Channels in rising frequency, dedispersed at the pulse's rough DM, `scan.dm`.

    weights: (nchan,) the file's, after cleaning.
    variance × colour: noise power of each channel (nchan,) and harmonic (nharm,).
    amplitudes: (nchan,) relative strength of the pulse.
    snr, width, phase: of the best Gaussian matched filter; σ and centre in turns.
    error_scale: factor for errors, from noise that rises with the pulse and from fitted weights.
    rows: how many rows were added up.
    brightest: the DM that piles up drifting sub-bursts, if they were found; see `finer_dm`.
    drawn: its curves are kept, so they get enough trials to look smooth.
    """

    scan: Scan
    freqs: np.ndarray
    weights: np.ndarray
    variance: np.ndarray
    colour: np.ndarray
    amplitudes: np.ndarray
    snr: float
    width: float
    phase: float
    error_scale: float = 1.0
    bounds: Bounds = Bounds()
    rows: float = 1.0
    brightest: float | None = None
    drawn: bool = False

    @property
    def dm(self) -> float:
        return self.scan.dm

    @property
    def nbin(self) -> int:
        return self.scan.nbin

    @cached_property
    def lit(self) -> "Pulse":
        """Without the parts of the band in which the pulse is absent."""
        return self if self.amplitudes.all() else self.select(self.amplitudes > 0)

    @cached_property
    def matched(self) -> "Weighted":
        """The channels weighted for the highest S/N."""
        return self.weighted(self.amplitudes / self.variance)

    @cached_property
    def spectrum(self) -> np.ndarray:
        """The matched profile's harmonics (nharm,). Their noise power is `colour`."""
        return self.matched.spectra.sum(axis=0).astype(complex)

    @cached_property
    def signal(self) -> np.ndarray:
        """Smooth signal-to-noise power of the harmonics that hold signal."""
        return signal_of(self.spectrum, self.colour, self.width, self.snr)

    @cached_property
    def gate(self) -> np.ndarray:
        """1 on the pulse and 0 off it, (nbin,)."""
        return noise.on_pulse(self.spectrum, self.colour, self.width, self.nbin)

    @cached_property
    def span(self) -> float:
        """Sweep in turns per unit DM across a uniform band as useful as the pulse's."""
        share = self.amplitudes**2 / self.variance
        return max(float(np.sqrt(12 * share @ self.matched.slopes**2 / share.sum())), 1e-30)

    @cached_property
    def rough_error(self) -> float:
        """Close to the least error that any indicator could have."""
        rates = 2 * np.pi * fourier.numbers(len(self.signal))
        information = 2 * rates**2 @ (self.signal * stats.wiener_gain(self.signal))
        return float(np.sqrt(12 / information) / self.span)

    def weighted(self, weights: np.ndarray) -> "Weighted":
        """A scan with these channel weights, scaled so that its sum has noise power `colour`.

        It turns about the pulse's centre of flux, so the pulse stays put as the DM changes.
        """
        weights = weights / np.sqrt(weights**2 @ self.variance)
        flux = weights * self.amplitudes
        slopes = self.scan.slopes - flux @ self.scan.slopes / flux.sum()
        spectra = self.scan.spectra * weights.astype(np.float32)[:, None]
        return Weighted(spectra, slopes, self.dm, self.nbin, flux, weights**2 * self.variance)

    def unit_bands(self, fewest: int, most: int) -> "Weighted":
        """Sub-bands of unit noise where the pulse is, few enough for each to show it clearly."""
        count = int(np.clip(self.snr**2 / 100, fewest, most))
        bands = self.lit.matched.subbands(count)
        return bands.scaled(bands.variance**-0.5)

    def best_dm(self) -> float:
        """Where the Wiener-filtered profile has the most power; often surer than `dm`."""
        scan = self.matched.lowpass(len(self.signal))
        gain = stats.wiener_gain(self.signal) / self.colour[: scan.nharm]
        grid = replace(self.grid(scan.nharm), shown=None)
        return find_peak(lambda dms: fourier.power(scan.summed(dms)) @ gain, grid).dm

    def finer_dm(self) -> float | None:
        """A DM nearby at which detail shows that is smeared out at this one, if there clearly is.

        Sub-bursts that drift down the band are brightest when piled up, but sharpest at their DM.
        """
        known = len(self.signal)
        count = min(6 * known, self.scan.nharm)
        if count < 2 * known:
            return None
        dms = replace(self.grid(count // 2), shown=None).dms(most=129)
        sums = self.matched.subbands(64).lowpass(count).summed(dms)
        evidence = stats.evidence(fourier.power(sums[:, known:]) / self.colour[known:count], 1.0)
        usual = max(np.interp(self.dm, dms, evidence), np.median(evidence))
        return float(dms[evidence.argmax()]) if evidence.max() > 20 + 4 * usual else None

    def grid(self, nharm: int) -> Grid:
        """Trial DMs for an indicator that uses harmonics up to `nharm`."""
        bounds = self.bounds
        centre = float(np.clip(self.dm, bounds.low, bounds.high))
        step = 1 / (2 * max(nharm, 4) * self.span)
        half = min(_SWEEP * self.width, 0.5) / self.span
        grid = Grid(centre, half, step, bounds.low, bounds.high, fewest=49 if self.drawn else 5)
        if bounds.step:
            start, stop = (bounds.low, bounds.high) if bounds.whole else grid.dms()[[0, -1]]
            count = min(int((stop - start) / bounds.step + 1e-6) + 1, 1_000_000)
            return replace(
                grid, shown=start + bounds.step * np.arange(count) if count > 1 else None
            )
        if bounds.whole and (count := int((bounds.high - bounds.low) / step)) <= 1024:
            return replace(grid, shown=np.linspace(bounds.low, bounds.high, max(count, 49)))
        return grid

    def error(self, scan: "Weighted", gradient: np.ndarray, curvature: float) -> float:
        """The 1σ error of a smooth indicator's optimum: the noise in its slope over its curvature.

        The indicator changes by Re(conj(`gradient`) · dS) when the summed spectrum changes by dS.
        """
        if not curvature > 0:
            return np.inf
        rates = 2 * np.pi * fourier.numbers(len(gradient))
        response = fourier.power(gradient) * rates**2 @ self.colour[: len(gradient)] / 2
        spread = np.sqrt(response * (scan.slopes**2 @ scan.variance))
        return float(self.error_scale * spread / curvature)

    def halves(self) -> tuple["Pulse", "Pulse"] | None:
        """The lower and upper parts of the band, with equal S/N; None if either is too weak."""
        share = self.amplitudes**2 / self.variance
        split = int(np.argmin(abs(share.cumsum() - share.sum() / 2))) + 1
        parts = []
        for part in (slice(0, split), slice(split, None)):
            snr = self.snr * np.sqrt(share[part].sum() / share.sum())
            if np.unique(self.freqs[part][share[part] > 0]).size < 2 or snr < 7:
                return None
            parts.append(replace(self.select(part), snr=snr, bounds=Bounds(), drawn=False))
        return parts[0], parts[1]

    def select(self, part: slice | np.ndarray) -> "Pulse":
        """Only some channels."""
        return replace(
            self,
            scan=replace(self.scan, spectra=self.scan.spectra[part], slopes=self.scan.slopes[part]),
            freqs=self.freqs[part],
            weights=self.weights[part],
            variance=self.variance[part],
            amplitudes=self.amplitudes[part],
        )


@dataclass(frozen=True, eq=False)
class Weighted(Scan):
    """A scan that knows each channel's share of the pulse, `flux`, and of the noise, `variance`."""

    flux: np.ndarray
    variance: np.ndarray

    def subbands(self, count: int) -> "Weighted":
        """At most `count` sub-bands, each dedispersed within itself at `dm`."""
        starts = band_starts(len(self.slopes), count)
        pull = self.flux + 1e-9 * self.flux.max()
        return Weighted(
            add_bands(self.spectra, starts),
            add_bands(pull * self.slopes, starts) / add_bands(pull, starts),
            self.dm,
            self.nbin,
            add_bands(self.flux, starts),
            add_bands(self.variance, starts),
        )

    def scaled(self, factors: np.ndarray) -> "Weighted":
        """Each channel times a factor, turning about the new centre of flux."""
        flux = self.flux * factors
        slopes = self.slopes - flux @ self.slopes / flux.sum()
        spectra = self.spectra * factors.astype(np.float32)[:, None]
        return Weighted(spectra, slopes, self.dm, self.nbin, flux, self.variance * factors**2)


def signal_of(spectrum: np.ndarray, colour: np.ndarray, width: float, snr: float) -> np.ndarray:
    """`stats.signal_power`, or the matched Gaussian's if the pulse is too faint to show there."""
    signal = stats.signal_power(fourier.power(spectrum) / colour)
    count = min(int(0.25 / width) + 1, len(spectrum))
    if len(signal) >= count:
        return signal
    shape = fourier.gaussian(width, min(2 * count, len(spectrum))) ** 2
    return shape * max(snr, 1) ** 2 / (2 * shape.sum())


def model(
    scan: Scan,
    freqs: np.ndarray,
    weights: np.ndarray,
    bounds: Bounds,
    inflation: np.ndarray | float = 1.0,
) -> Pulse:
    """Describe the pulse that `scan` is roughly dedispersed for.

    `inflation` (nchan,) is how much noisier interference makes each channel than it looks.
    """
    variance, residuals = noise.separate(scan.spectra)
    variance = variance * inflation
    colour = noise.colour(residuals, variance)
    # The pulse may be equally strong in all channels, or scale with the noise as gain does.
    options = []
    for expected in (np.ones(len(variance)), np.sqrt(variance)):
        mix = expected / variance / np.sqrt(expected**2 @ (1 / variance))
        spectrum = mix.astype(np.float32) @ scan.spectra
        options.append((search.best_match(spectrum, colour), expected, mix, spectrum))
        if variance.max() < 1.5 * variance.min():
            break
    (snr, width, phase), expected, mix, spectrum = max(options, key=lambda option: option[0][0])
    pulse = Pulse(scan, freqs, weights, variance, colour, expected, snr, width, phase, 1.0, bounds)
    if snr < 5:
        return pulse

    gain = stats.wiener_gain(signal_of(spectrum, colour, width, snr))
    count = len(gain)
    template = (gain * spectrum[:count] / colour[:count]).conj()
    measured = (scan.spectra[:, :count] @ template.astype(np.complex64)).real
    measured = measured - gain.sum() * mix * variance  # each channel's noise is in the template too
    errors = np.sqrt(variance * (fourier.power(template) @ colour[:count]) / 2)
    amplitudes, freedom = noise.smooth_amplitudes(measured, errors, expected)
    # Weights fitted to the noise deepen the optimum without making it any surer.
    scale = 1 / max(1 - freedom / np.sum((amplitudes / errors) ** 2), 0.5) if freedom else 1.0
    scale *= _noise_on_pulse(residuals[:, :count], variance, colour[:count], template, amplitudes)
    scale *= 1 + _FAINT / snr
    pulse = replace(pulse, amplitudes=amplitudes / amplitudes.max(), error_scale=float(scale))
    if freedom:  # a patchy pulse stands out better once weighted, even after paying for the fit
        weighted, width, phase = search.best_match(pulse.spectrum, colour)
        if (fair := weighted**2 - 3 * freedom - 20) > snr**2:
            return replace(pulse, snr=float(np.sqrt(fair)), width=width, phase=phase)
    return pulse


def _noise_on_pulse(
    residuals: np.ndarray,
    variance: np.ndarray,
    colour: np.ndarray,
    template: np.ndarray,
    amplitudes: np.ndarray,
) -> float:
    """How much more the channels' arrival times scatter than the noise predicts, if clearly so."""
    if len(variance) < 6:
        return 1.0
    derivative = template * fourier.numbers(len(template))
    sigma = np.sqrt(variance * (fourier.power(derivative) @ colour) / 2)
    rough = noise.roughness((residuals @ derivative.astype(np.complex64)).imag / sigma)
    share = (amplitudes**2 / variance)[1:-1] + 1e-300
    share /= share.sum()
    ratio = share @ rough**2
    return float(np.sqrt(ratio)) if stats.excess_sigma(ratio, 0.3 / (share @ share)) > 2 else 1.0


def polish(scan: Scan, found: search.Candidate, bounds: Bounds) -> float:
    """The DM near a candidate at which an `equalise`d scan has the most power."""
    count = min(scan.nharm, int(0.5 / found.width) + 1)
    low = scan.lowpass(count)
    gain = fourier.gaussian(0.7 * found.width, count) ** 2
    step = 2 * found.width / float(np.ptp(scan.slopes))
    dm = refine(lambda dms: fourier.power(low.summed(dms)) @ gain, found.dm, step, step)[0]
    return float(np.clip(dm, bounds.low, bounds.high))
