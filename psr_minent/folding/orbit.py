"""A binary pulsar's orbit. For folding, the usual models all come down to one Keplerian ellipse."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import Polynomial

from ..errors import file_error
from ..io.par.parfile import Ephemeris, parse_number
from ..numerics.units import DAYS_PER_YEAR, SECONDS_PER_DAY

BINARY_MODELS = (
    "BT",
    "BTX",
    "DD",
    "DDGR",
    "DDH",
    "DDK",
    "DDS",
    "ELL1",
    "ELL1H",
    "ELL1K",
    "MSS",
    "T2",
)
_YEAR = DAYS_PER_YEAR * SECONDS_PER_DAY
# Masses are given as GM/c³, in seconds.
_SOLAR_MASS = 4.925490947e-6
# A rate above this is in units of 1e-12, in which tempo writes PBDOT and its like.
_MAX_PLAIN_RATE = 1e-7
# This many steps of Newton's method are enough at an eccentricity of 0.999.
_KEPLER_STEPS = 12
# Each of these steps gains a factor of c/v, which is at least 500.
_LIGHT_TIME_STEPS = 4


@dataclass(frozen=True, eq=False)
class Orbit:
    """A Keplerian orbit, with its slow changes and its relativistic delays.

    Times are seconds from MJD `epoch`, angles are radians, and rates are per second.

    cycles: the orbits made since `epoch`, against time.
    is_from_node: `epoch` is that of the ascending node, as in ELL1, and not that of periastron.
    axis: the projected semi-major axis in light-seconds.
    eccentricity, omega: their values at `epoch`. Omega is the longitude of periastron.
    eps_rate: EPS2DOT + i EPS1DOT.
    advance: OMDOT, which goes with the true anomaly unless `has_steady_advance`.
    gamma: the Einstein delay's amplitude.
    companion_mass, sin_i: the Shapiro delay's range and shape.
    """

    epoch: float
    cycles: Polynomial
    is_from_node: bool
    axis: float
    axis_rate: float
    eccentricity: float
    omega: float
    eps_rate: complex
    eccentricity_rate: float
    advance: float
    has_steady_advance: bool
    gamma: float
    companion_mass: float
    sin_i: float

    def emission_times(self, day: int, seconds: np.ndarray) -> np.ndarray:
        """When pulses left the pulsar that pass the barycentre at `seconds` (n,) from MJD `day`."""
        times = (day - self.epoch) * SECONDS_PER_DAY + seconds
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
            e = abs(eps)
            omega = np.angle(eps)
        mean_anomaly = 2 * np.pi * (self.cycles(times) % 1)
        if self.is_from_node:
            mean_anomaly -= omega
        anomaly = _eccentric_anomaly(mean_anomaly % (2 * np.pi), e)

        # The pulsar's position towards periastron and across that, in semi-major axes.
        along = np.cos(anomaly) - e
        across = np.sqrt(1 - e**2) * np.sin(anomaly)
        if not self.has_steady_advance:
            true_minus_mean = np.angle((along + 1j * across) * np.exp(-1j * mean_anomaly))
            mean_motion = 2 * np.pi * self.cycles.coef[1]
            omega = omega + self.advance * true_minus_mean / mean_motion
        # Its distance beyond the line of nodes, in the same unit.
        depth = np.sin(omega) * along + np.cos(omega) * across

        roemer = (self.axis + self.axis_rate * times) * depth
        einstein = self.gamma * np.sin(anomaly)
        grazing = np.maximum(1 - e * np.cos(anomaly) - self.sin_i * depth, 1e-9)
        shapiro = -2 * self.companion_mass * np.log(grazing)
        return roemer + einstein + shapiro


def _eccentric_anomaly(mean_anomaly: np.ndarray, e: np.ndarray) -> np.ndarray:
    """Solve Kepler's equation by Newton's method, for mean anomalies from 0 to 2π."""
    anomaly = mean_anomaly + 0.85 * e * np.sign(np.sin(mean_anomaly))
    for _ in range(_KEPLER_STEPS):
        anomaly -= (anomaly - e * np.sin(anomaly) - mean_anomaly) / (1 - e * np.cos(anomaly))
    return anomaly


def read_orbit(model: Ephemeris) -> Orbit | None:
    """The orbit in a par file, or None for a lone pulsar."""
    name = model.values.get("BINARY", "").upper()
    axis = model.number("A1")
    cycles = _cycles(model)
    if not (name or (axis and cycles)):
        return None
    is_from_node = "TASC" in model.values and (name.startswith("ELL1") or "T0" not in model.values)
    epoch = model.number("TASC" if is_from_node else "T0")
    if axis is None or cycles is None or epoch is None:
        cause = "has an incomplete orbit"
        raise file_error(model.name, cause, "give A1, PB or FB0, and T0 or TASC")

    eccentricity, omega = _eccentricity_and_omega(model, is_from_node)
    companion_mass, sin_i = _shapiro_terms(model)
    advance = (model.number("OMDOT") or 0.0) + (model.number("XOMDOT") or 0.0)
    orbit = Orbit(
        epoch=epoch,
        cycles=cycles,
        is_from_node=is_from_node,
        axis=axis,
        axis_rate=_rate(model, "XDOT", "A1DOT"),
        eccentricity=eccentricity,
        omega=omega,
        eps_rate=complex(_rate(model, "EPS2DOT"), _rate(model, "EPS1DOT")),
        eccentricity_rate=_rate(model, "EDOT", "ECCDOT"),
        advance=math.radians(advance) / _YEAR,
        has_steady_advance=is_from_node or name.startswith("BT"),
        gamma=model.number("GAMMA") or 0.0,
        companion_mass=companion_mass,
        sin_i=sin_i,
    )
    # Without MTOT, as in the ATNF catalogue, a DDGR orbit states its relativistic terms itself.
    has_masses = name == "DDGR" and "MTOT" in model.values
    return _by_general_relativity(orbit, model) if has_masses else orbit


def _eccentricity_and_omega(model: Ephemeris, is_from_node: bool) -> tuple[float, float]:
    """The eccentricity and the longitude of periastron, from ECC and OM or from EPS1 and EPS2."""
    eccentricity = model.number("ECC", "E") or 0.0
    omega = math.radians(model.number("OM") or 0.0)
    eps = complex(model.number("EPS2") or 0.0, model.number("EPS1") or 0.0)
    if eps and (is_from_node or not eccentricity):
        eccentricity = abs(eps)
        omega = float(np.angle(eps))
    if not 0 <= eccentricity < 1:
        cause = f"has an eccentricity of {eccentricity:g}"
        raise file_error(model.name, cause, "give one from 0 to under 1")
    return eccentricity, omega


def _rate(model: Ephemeris, *keys: str) -> float:
    """A rate per second, whether or not it is written in tempo's units of 1e-12."""
    value = model.number(*keys) or 0.0
    return value * 1e-12 if abs(value) > _MAX_PLAIN_RATE else value


def _cycles(model: Ephemeris) -> Polynomial | None:
    """The orbits made against seconds, from PB and its derivative or from FB0, FB1, ..."""
    period = (model.number("PB") or 0.0) * SECONDS_PER_DAY
    frequency = model.number("FB0", "FB") or 0.0
    if period and not frequency:
        frequency = 1 / period
    if not frequency > 0:
        return None
    pbdot = _rate(model, "PBDOT") + _rate(model, "XPBDOT")
    lost_cycles = Polynomial([0, 0, pbdot * frequency * frequency / 2])
    return model.taylor_series("FB", frequency) - lost_cycles


def _shapiro_terms(model: Ephemeris) -> tuple[float, float]:
    """The Shapiro delay's range in seconds and its shape, sin i, however the model gives them."""
    # The orthometric form has the amplitudes of two harmonics, or one and their ratio.
    h3 = model.number("H3")
    h4 = model.number("H4")
    ratio = model.number("STIG", "STIGMA", "VARSIGMA")
    if h3 and h4 and not ratio:
        ratio = h4 / h3
    if h3 and ratio and 1e-3 < ratio <= 1:
        return h3 / ratio**3, 2 * ratio / (1 + ratio**2)

    sin_i = parse_number(model.values.get("SINI", "")) or 0.0  # tempo2 may write the word KIN here
    inclination = model.number("KIN")
    if inclination is not None:
        sin_i = math.sin(math.radians(inclination))
    shapmax = model.number("SHAPMAX")
    if shapmax is not None:
        sin_i = 1 - math.exp(-abs(shapmax))
    return (model.number("M2") or 0.0) * _SOLAR_MASS, sin_i


def _by_general_relativity(orbit: Orbit, model: Ephemeris) -> Orbit:
    """A DDGR orbit, whose post-Keplerian terms follow from MTOT and M2."""
    total_mass = (model.number("MTOT") or 0.0) * _SOLAR_MASS
    if not total_mass > orbit.companion_mass > 0:
        raise file_error(model.name, "has a DDGR orbit without its masses", "give MTOT and M2")
    frequency = orbit.cycles.coef[1]
    e = orbit.eccentricity
    mean_motion = 2 * np.pi * frequency
    speed_squared = (total_mass * mean_motion) ** (2 / 3)  # (v/c)²
    mass_fraction = orbit.companion_mass / total_mass
    # Gravitational waves shrink the orbit, by the quadrupole formula.
    enhancement = (1 + 73 / 24 * e**2 + 37 / 96 * e**4) / (1 - e**2) ** 3.5
    pbdot = (
        -192 * np.pi / 5 * speed_squared**2.5 * mass_fraction * (1 - mass_fraction) * enhancement
    )
    pbdot += _rate(model, "XPBDOT")
    extra_advance = math.radians(model.number("XOMDOT") or 0.0) / _YEAR
    return replace(
        orbit,
        cycles=Polynomial([0, frequency, -pbdot * frequency**2 / 2]),
        advance=3 * mean_motion * speed_squared / (1 - e**2) + extra_advance,
        gamma=e / mean_motion * speed_squared * mass_fraction * (1 + mass_fraction),
        sin_i=min(orbit.axis * mean_motion / (mass_fraction * speed_squared**0.5), 1.0),
    )
