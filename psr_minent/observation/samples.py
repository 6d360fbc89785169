"""The `Observation`: total intensity against frequency and time, checked as it is made."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import MinentError, damaged, file_error, no_sample_time
from ..numerics import dispersion, units
from ..numerics.observatory import doppler_towards
from ..options import MAX_DM
from .header import Guess, Header
from .lazy import LazyData

_MIN_TOP_MHZ = 10.0  # the ionosphere stops a band that lies wholly under this
_TSAMP_TOLERANCE = 5e-3  # the rounding of a sample time that is written with three digits


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Observation:
    """Total intensity against frequency and time. The arrays passed in are never changed.

    A row is a sub-integration. A time series is one long row.

    data: (nchan, nbin) or (nrow, nchan, nbin). NaN and masked samples count as missing.
    freqs: the channels' centres in MHz, (nchan,) or (nrow, nchan), in any order.
    period: the period in seconds of folded data, which wrap. Give one, or one for each row.
    tsamp: the seconds per sample of a time series, which does not wrap. Give this or `period`.
    weights: (nchan,) or (nrow, nchan). Zero leaves a channel out, and None makes all equal.
    header_dm: the DM that is expected, where the search starts. The default is `removed_dm`.
    removed_dm: the DM already taken out of `data`, relative to `ref_freq` (default: mid-band).
    offsets: seconds by which each channel is late for any other known reason, such as AUX_DM.
    position: J2000 RA and Dec in degrees. With `mjd`, it gives the barycentric correction.

    Astropy quantities are converted. `mjd` may be a `Time`, and `position` a `SkyCoord`.
    """

    data: np.ndarray | LazyData
    freqs: np.ndarray
    tsamp: np.ndarray
    period: np.ndarray | None
    weights: np.ndarray
    header_dm: float
    removed_dm: float
    ref_freq: float
    offsets: np.ndarray
    source: str
    mjd: float | None
    position: tuple[float, float] | None
    header: Header

    def __init__(
        self,
        data: ArrayLike | LazyData,
        freqs: ArrayLike,
        tsamp: ArrayLike | None = None,
        *,
        period: ArrayLike | None = None,
        weights: ArrayLike | None = 1.0,
        header_dm: float | None = None,
        removed_dm: float = 0.0,
        ref_freq: float | None = None,
        offsets: ArrayLike | None = 0.0,
        source: str = "",
        mjd: float | None = None,
        position: tuple[float, float] | None = None,
        header: Header | None = None,
    ) -> None:
        # A copy made by `dataclasses.replace` brings its header, and its old sample time with it.
        is_new = header is None
        header = header or Header(guesses=frozenset({Guess.TIME_IN_SECONDS}))
        name = header.file
        samples = data if isinstance(data, LazyData) else _as_cube(data, name)
        nrow, nchan, nbin = samples.shape

        freqs = units.to_number(freqs, units.MHZ, "freqs")
        ref_freq = units.to_number(ref_freq, units.MHZ, "ref_freq")
        tsamp = units.to_number(tsamp, units.SECONDS, "tsamp")
        period = units.to_number(period, units.SECONDS, "period")
        offsets = units.to_number(offsets, units.SECONDS, "offsets")
        header_dm = units.to_number(header_dm, units.DM, "header_dm")
        removed_dm = units.to_number(removed_dm, units.DM, "removed_dm")
        mjd = units.to_mjd(mjd)

        def broadcast(values: ArrayLike, shape: tuple[int, ...], what: str) -> np.ndarray:
            try:
                return np.broadcast_to(np.asarray(values), shape)
            except ValueError:
                cause = f"has {what} of shape {np.shape(values)} for data of shape {samples.shape}"
                raise file_error(name, cause, "order the data as (row, channel, bin)") from None

        # The time axis.
        if period is not None:
            period = broadcast(np.asarray(period, float), (nrow,), "periods")
            if is_new and tsamp is not None:
                cure = "leave out period= for a time series, or tsamp= for folded data"
                check_period(name, period, broadcast(tsamp, (nrow,), "sample times"), nbin, cure)
            if tsamp is None or header.duty == 1:  # a gated profile's bins keep their length
                tsamp = period / nbin
        elif tsamp is None:
            raise file_error(name, "has no time scale", "give period= if folded, or else tsamp=")
        tsamp = broadcast(np.asarray(tsamp, float), (nrow,), "sample times")
        if not np.all((tsamp > 1e-12) & (tsamp < 1e6)):
            raise no_sample_time(name, tsamp.min())

        # The channels.
        freqs = broadcast(np.asarray(freqs, float), (nrow, nchan), "frequencies")
        weights = np.asarray(1 if weights is None else weights, np.float32)
        weights = broadcast(weights, (nrow, nchan), "weights")
        freqs, weights = _without_unusable_channels(freqs, weights, name)

        # The delays that are in the samples.
        header_dm = removed_dm if header_dm is None else header_dm
        if not (abs(header_dm) <= MAX_DM and abs(removed_dm) <= MAX_DM):
            raise damaged(name, f"its DM is {header_dm:g}")
        if ref_freq is None or not _is_radio_frequency(ref_freq):
            ref_freq = (freqs[0].min() + freqs[0].max()) / 2
        offsets = broadcast(0.0 if offsets is None else offsets, (nrow, nchan), "offsets")
        if not max(offsets.max(), -offsets.min()) < 1e9:
            raise damaged(name, "its auxiliary delays are not plausible numbers")

        self.__dict__.update(
            data=samples,
            freqs=freqs,
            tsamp=tsamp,
            period=period,
            weights=weights,
            header_dm=float(header_dm),
            removed_dm=float(removed_dm),
            ref_freq=float(ref_freq),
            offsets=offsets,
            source=source,
            mjd=mjd if mjd is not None and np.isfinite(mjd) else None,
            position=units.to_position(position),
            header=header,
        )

    def __repr__(self) -> str:
        return f"<Observation {self.header.file}: shape {self.shape}, DM {self.header_dm:g}>"

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of rows, channels and bins: (nrow, nchan, nbin)."""
        nrow, nchan, nbin = self.data.shape
        return nrow, nchan, nbin

    @property
    def duration(self) -> float:
        """The seconds that a time series lasts."""
        return float(self.shape[2] * self.tsamp[0])

    @property
    def allows_threads(self) -> bool:
        """Whether several threads may read its samples at once."""
        return not isinstance(self.data, LazyData) or self.data.threadsafe

    @property
    def doppler(self) -> float | None:
        """A DM of these data over the barycentric one, or None without a time and a position.

        That is 1 + v/c towards the source, unless the data were brought to the barycentre.
        """
        if self.header.barycentric and not self.header.has_site_freqs:
            return 1.0
        factor = doppler_towards(self.mjd, self.position, self.header.site)
        # At the site's frequencies, a delay in barycentric time is too long by the factor squared.
        return factor**2 if factor and self.header.barycentric else factor

    def row(self, index: int, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Samples `start` to `stop` of one row, (nchan, n). Do not write to them."""
        stop = self.shape[2] if stop is None else stop
        if isinstance(self.data, LazyData):
            return self.data.read(index, start, stop)
        samples = self.data[index, :, start:stop]
        return samples if samples.strides[1] == samples.itemsize else np.ascontiguousarray(samples)

    def delays(self, index: int, dm: float) -> np.ndarray:
        """Seconds (nchan,) by which a pulse of this `dm` is still late in one row."""
        dispersed = dispersion.delay(dm - self.removed_dm, self.freqs[index], self.ref_freq)
        return dispersed + self.offsets[index]

    def profile(self, dm: float | None = None) -> np.ndarray:
        """Weighted mean profile (nbin,) of folded data at `dm` (default: the header's)."""
        if self.period is None:
            raise file_error(self.header.file, "is not folded", "measure it with a period")
        total = np.zeros(self.shape[2])
        for index, span in enumerate(self.tsamp * self.shape[2]):
            turns = self.delays(index, self.header_dm if dm is None else dm) / span
            samples = np.nan_to_num(self.row(index), posinf=0, neginf=0)
            total += self.weights[index] @ dispersion.rotate(samples, turns)
        return total / self.weights.sum(dtype=float)

    def error(self, cause: str, cure: str) -> MinentError:
        """An error that names this observation's file."""
        return file_error(self.header.file, cause, cure)


def check_period(name: str, period: ArrayLike, tsamp: ArrayLike, nbin: int, cure: str) -> None:
    """Refuse a period that is not `nbin` samples long. Both are in seconds."""
    period = np.asarray(period, float)
    span = np.asarray(tsamp, float) * nbin
    if not np.allclose(span, period, rtol=_TSAMP_TOLERANCE, atol=0):
        cause = (
            f"has a period of {period.mean():g} s that contradicts its sample time, by which its "
            f"{nbin} samples last {span.mean():g} s"
        )
        raise file_error(name, cause, cure)


def _as_cube(data: ArrayLike, name: str) -> np.ndarray:
    """The samples as (nrow, nchan, nbin), with NaN for any that are masked."""
    if hasattr(data, "unmasked"):  # astropy's own kind of masked array
        data = np.ma.MaskedArray(np.asarray(data.unmasked), data.mask)  # type: ignore[union-attr]
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(float), np.nan)
    cube = np.asarray(data)
    if cube.ndim not in (2, 3) or cube.size == 0 or cube.dtype.kind not in "fiu":
        cause = f"has data of shape {cube.shape} and type {cube.dtype}"
        raise file_error(name, cause, "give real numbers as (channel, bin) or (row, channel, bin)")
    return cube.reshape(-1, *cube.shape[-2:])


def _is_radio_frequency(freqs: Any) -> Any:
    """Whether each of `freqs` can be a frequency in MHz."""
    return (freqs > 1e-2) & (freqs < 1e7)


def _without_unusable_channels(
    freqs: np.ndarray, weights: np.ndarray, name: str
) -> tuple[np.ndarray, np.ndarray]:
    """Give zero weight to channels whose frequency or weight is not a usable number."""
    known = _is_radio_frequency(freqs)
    if not known.any():
        raise file_error(
            name, "has no usable channel frequencies", "give them in MHz (--freqs FIRST LAST)"
        )
    highest = freqs[known].max()
    if highest < _MIN_TOP_MHZ:
        cause = f"has frequencies up to {highest:g} MHz, which look like GHz"
        raise file_error(name, cause, "give them in MHz (--freqs FIRST LAST)")
    usable = known & (weights >= 0) & (weights < np.inf)
    if not usable.all():
        freqs = np.where(known, freqs, np.median(freqs[known]))
        weights = np.where(usable, weights, np.float32(0))
    return freqs, weights
