"""A binary pulsar's orbit. For folding, the usual models all come down to one Keplerian ellipse."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import Polynomial

from ..errors import file_error
from ..io.par.parfile import Ephemeris, to_number

MODELS = ("BT", "BTX", "DD", "DDGR", "DDH", "DDK", "DDS", "ELL1", "ELL1H", "ELL1K", "MSS", "T2")
_DAY = 86400.0
_YEAR = 365.25 * _DAY
_SOLAR_MASS = 4.925490947e-6  # GM/c³, in seconds
_MAX_PLAIN_RATE = 1e-7  # tempo writes PBDOT and its like in units of 1e-12, which look larger
_KEPLER_STEPS = 12  # of Newton's method; enough at an eccentricity of 0.999
_LIGHT_TIME_STEPS = 4  # each gains a factor of c/v, which is at least 500


@dataclass(frozen=True, eq=False)
class Orbit:
    """Times are seconds from MJD `epoch`, angles are radians, and rates are per second.

    cycles: the orbits made since `epoch`, against time.
    from_node: `epoch` is that of the ascending node, as in ELL1, and not that of periastron.
    axis: the projected semi-major axis in light-seconds.
    eccentricity, omega: at `epoch`. eps_rate: EPS2DOT + i EPS1DOT.
    advance: OMDOT, which goes with the true anomaly unless it is `steady_advance`.
    gamma: the Einstein delay's amplitude. companion, sin_i: the Shapiro delay's range and shape.
    """

    epoch: float
    cycles: Polynomial
    from_node: bool
    axis: float
    axis_rate: float
    eccentricity: float
    omega: float
    eps_rate: complex
    eccentricity_rate: float
    advance: float
    steady_advance: bool
    gamma: float
    companion: float
    sin_i: float

    def emitted(self, day: int, seconds: np.ndarray) -> np.ndarray:
        """When pulses left the pulsar that pass the barycentre at `seconds` (n,) from MJD `day`."""
        times = (day - self.epoch) * _DAY + seconds
        delays = np.zeros(len(times))
        for _ in range(_LIGHT_TIME_STEPS):
            delays = self._delays(times - delays)
        return seconds - delays

    def _delays(self, times: np.ndarray) -> np.ndarray:
        """The Roemer, Einstein and Shapiro delays in seconds, of pulses that leave at `times`."""
        e = self.eccentricity + self.eccentricity_rate * times
        omega = self.omega + self.advance * times
        if self.eps_rate:
            eps = e * np.exp(1j * omega) + self.eps_rate * times
            e, omega = abs(eps), np.angle(eps)
        mean_anomaly = 2 * np.pi * (self.cycles(times) % 1) - omega * self.from_node
        anomaly = _eccentric_anomaly(mean_anomaly % (2 * np.pi), e)
        along, across = np.cos(anomaly) - e, np.sqrt(1 - e**2) * np.sin(anomaly)
        if not self.steady_advance:
            lead = np.angle((along + 1j * across) * np.exp(-1j * mean_anomaly))
            omega = omega + self.advance * lead / (2 * np.pi * self.cycles.coef[1])

        depth = np.sin(omega) * along + np.cos(omega) * across  # in semi-major axes
        roemer = (self.axis + self.axis_rate * times) * depth
        einstein = self.gamma * np.sin(anomaly)
        grazing = np.maximum(1 - e * np.cos(anomaly) - self.sin_i * depth, 1e-9)
        return roemer + einstein - 2 * self.companion * np.log(grazing)


def _eccentric_anomaly(mean_anomaly: np.ndarray, e: np.ndarray) -> np.ndarray:
    """Solve Kepler's equation, for mean anomalies from 0 to 2π."""
    anomaly = mean_anomaly + 0.85 * e * np.sign(np.sin(mean_anomaly))
    for _ in range(_KEPLER_STEPS):
        anomaly -= (anomaly - e * np.sin(anomaly) - mean_anomaly) / (1 - e * np.cos(anomaly))
    return anomaly


def read_orbit(model: Ephemeris) -> Orbit | None:
    """The orbit in a par file, or None for a lone pulsar."""
    name = model.values.get("BINARY", "").upper()
    axis, cycles = model.number("A1"), _cycles(model)
    if not (name or (axis and cycles)):
        return None
    from_node = "TASC" in model.values and (name.startswith("ELL1") or "T0" not in model.values)
    epoch = model.number("TASC" if from_node else "T0")
    if axis is None or cycles is None or epoch is None:
        cause = "has an incomplete orbit"
        raise file_error(model.name, cause, "give A1, PB or FB0, and T0 or TASC")

    eccentricity, omega = model.number("ECC", "E") or 0.0, math.radians(model.number("OM") or 0.0)
    eps = complex(model.number("EPS2") or 0.0, model.number("EPS1") or 0.0)
    if eps and (from_node or not eccentricity):
        eccentricity, omega = abs(eps), float(np.angle(eps))
    if not 0 <= eccentricity < 1:
        cause = f"has an eccentricity of {eccentricity:g}"
        raise file_error(model.name, cause, "give one from 0 to under 1")

    companion, sin_i = _shapiro(model)
    advance = (model.number("OMDOT") or 0.0) + (model.number("XOMDOT") or 0.0)
    orbit = Orbit(
        epoch=epoch,
        cycles=cycles,
        from_node=from_node,
        axis=axis,
        axis_rate=_rate(model, "XDOT", "A1DOT"),
        eccentricity=eccentricity,
        omega=omega,
        eps_rate=complex(_rate(model, "EPS2DOT"), _rate(model, "EPS1DOT")),
        eccentricity_rate=_rate(model, "EDOT", "ECCDOT"),
        advance=math.radians(advance) / _YEAR,
        steady_advance=from_node or name.startswith("BT"),
        gamma=model.number("GAMMA") or 0.0,
        companion=companion,
        sin_i=sin_i,
    )
    return _by_general_relativity(orbit, model) if name == "DDGR" else orbit


def _rate(model: Ephemeris, *keys: str) -> float:
    """A rate per second, whether or not it is written in tempo's units of 1e-12."""
    value = model.number(*keys) or 0.0
    return value * 1e-12 if abs(value) > _MAX_PLAIN_RATE else value


def _cycles(model: Ephemeris) -> Polynomial | None:
    """The orbits made against seconds, from PB and its derivative or from FB0, FB1, ..."""
    period = (model.number("PB") or 0.0) * _DAY
    frequency = model.number("FB0", "FB") or (1 / period if period else 0.0)
    if not frequency > 0:
        return None
    decay = _rate(model, "PBDOT") + _rate(model, "XPBDOT")
    return model.taylor_series("FB", frequency) - Polynomial(
        [0, 0, decay * frequency * frequency / 2]
    )


def _shapiro(model: Ephemeris) -> tuple[float, float]:
    """The Shapiro delay's range in seconds and its shape, sin i, however the model gives them."""
    third, fourth = model.number("H3"), model.number("H4")
    ratio = model.number("STIG", "STIGMA", "VARSIGMA") or (third and fourth and fourth / third)
    if third and ratio and 1e-3 < ratio <= 1:
        return third / ratio**3, 2 * ratio / (1 + ratio**2)
    sin_i = to_number(model.values.get("SINI", "")) or 0.0  # tempo2 may write the word KIN here
    if (inclination := model.number("KIN")) is not None:
        sin_i = math.sin(math.radians(inclination))
    if (depth := model.number("SHAPMAX")) is not None:
        sin_i = 1 - math.exp(-abs(depth))
    return (model.number("M2") or 0.0) * _SOLAR_MASS, sin_i


def _by_general_relativity(orbit: Orbit, model: Ephemeris) -> Orbit:
    """A DDGR orbit, whose post-Keplerian terms follow from MTOT and M2."""
    total, companion = (model.number("MTOT") or 0.0) * _SOLAR_MASS, orbit.companion
    if not total > companion > 0:
        raise file_error(model.name, "has a DDGR orbit without its masses", "give MTOT and M2")
    frequency, e = orbit.cycles.coef[1], orbit.eccentricity
    motion = 2 * np.pi * frequency
    speed_squared = (total * motion) ** (2 / 3)  # (v/c)²
    share = companion / total
    enhancement = (1 + 73 / 24 * e**2 + 37 / 96 * e**4) / (1 - e**2) ** 3.5
    decay = -192 * np.pi / 5 * speed_squared**2.5 * share * (1 - share) * enhancement
    decay += _rate(model, "XPBDOT")
    extra_advance = math.radians(model.number("XOMDOT") or 0.0) / _YEAR
    return replace(
        orbit,
        cycles=Polynomial([0, frequency, -decay * frequency**2 / 2]),
        advance=3 * motion * speed_squared / (1 - e**2) + extra_advance,
        gamma=e / motion * speed_squared * share * (1 + share),
        sin_i=min(orbit.axis * motion / (share * speed_squared**0.5), 1.0),
    )
