"""The constant offsets of receivers and set-ups, as a multivariate Gaussian."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np


class OffsetEstimate(NamedTuple):
    """The `value` of one offset, or of the difference of two, and its 1σ."""

    value: float
    err: float


@dataclass(frozen=True, eq=False)
class Offsets:
    """The offsets of receivers and set-ups, by their `names`.

    values: (n,) for a receiver, the DM by which DMs against its template are too high. For a
        set-up, the turns by which its pulses are late.
    covariance_root: (n, n) a matrix R for which R Rᵀ is their covariance.
    zero_point_gradient: (n,) how the zero point moves with each, once a series has defined it.
    """

    names: tuple[str, ...]
    values: np.ndarray
    covariance_root: np.ndarray
    zero_point_gradient: np.ndarray | None = None

    def by_name(self) -> dict[str, float]:
        """The value of each offset."""
        return dict(zip(self.names, self.values))

    def extend(self, independent: Mapping[str, OffsetEstimate]) -> "Offsets":
        """These offsets and further, `independent` ones, on which the zero point does not rest."""
        count = len(self.names)
        new_values = [offset.value for offset in independent.values()]
        new_errors = [offset.err for offset in independent.values()]
        root = np.diag(np.append(np.zeros(count), new_errors))
        root[:count, :count] = self.covariance_root
        gradient = self.zero_point_gradient
        if gradient is not None:
            gradient = np.append(gradient, np.zeros(len(independent)))
        return Offsets(
            names=(*self.names, *independent),
            values=np.append(self.values, new_values),
            covariance_root=root,
            zero_point_gradient=gradient,
        )

    def difference(self, first: str, second: str) -> OffsetEstimate:
        """The `first` offset less the `second`."""
        signs = self._signs(first, second)
        err = np.linalg.norm(signs @ self.covariance_root)
        return OffsetEstimate(value=float(signs @ self.values), err=float(err))

    def with_difference(self, first: str, second: str, measured: OffsetEstimate) -> "Offsets":
        """Update the offsets with a measurement of the `first` less the `second`."""
        signs = self._signs(first, second)[None]
        residuals = measured.value - signs @ self.values
        return self.updated(signs / measured.err, residuals / measured.err)

    def updated(self, design: np.ndarray, residuals: np.ndarray) -> "Offsets":
        """Update the offsets with equations `design` @ δ = `residuals`, in units of their errors.

        Write δ = Ru. What was known is then the equations u = 0, which go beneath the new ones. If
        that stack is QT, the new root is R T⁻¹. Normal equations would lose too many digits, as a
        phase may be known a million times better afterwards than before.
        """
        count = len(self.names)
        basis, triangle = np.linalg.qr(np.vstack([design @ self.covariance_root, np.eye(count)]))
        root = self.covariance_root @ np.linalg.inv(triangle)
        change = root @ (basis[:-count].T @ residuals)
        return replace(self, values=self.values + change, covariance_root=root)

    def _signs(self, first: str, second: str) -> np.ndarray:
        """The vector (n,) whose product with the values is the `first` less the `second`."""
        signs = np.zeros(len(self.names))
        signs[self.names.index(first)] = 1
        signs[self.names.index(second)] = -1
        return signs


NO_OFFSETS = Offsets(names=(), values=np.zeros(0), covariance_root=np.zeros((0, 0)))
