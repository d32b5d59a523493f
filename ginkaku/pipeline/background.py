"""The expansion and the distances of the universe that a snapshot belongs to."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.units import HUBBLE, LIGHT_SPEED
from ginkaku.files.snapshot_headers import SnapshotFile
from ginkaku.pipeline.linear_theory import LinearTheory
from ginkaku.pipeline.universe import expansion_of, refuse_patch

_EARLIEST = 1e-3  # the scale factor from which a header's expansion is worked out


class Background:
    """H(z) and distances, from the expansion history that a snapshot stores, or else from its header."""

    def __init__(self, file: SnapshotFile, theory: LinearTheory | None) -> None:
        self._file, self._theory = file, theory

    def parameters(self) -> dict[str, Any]:
        file, header = self._file, self._file.header
        known = {"h": header.h, "Omega_m": header.Omega_m, "Omega_de": header.Omega_de}
        if self._theory is None and file.knows_w:
            known |= {"w0": header.w0, "wa": header.wa}
        known |= file.provenance.notes.get("cosmology", {}) if file.provenance else {}
        return {key: value for key, value in known.items() if value is not None} | {"Omega_cb": header.Omega_particles}

    def hubble(self, redshift: ArrayLike) -> Any:
        times, rates = self._history(redshift)
        return HUBBLE * np.exp(CubicSpline(times, np.log(rates))(-np.log1p(redshift)))[()]

    def comoving_distance(self, redshift: ArrayLike) -> Any:
        times, rates = self._history(np.append(redshift, 0))
        conformal_time = CubicSpline(times, np.exp(-times) / rates).antiderivative()
        return LIGHT_SPEED / HUBBLE * (conformal_time(0) - conformal_time(-np.log1p(redshift)))[()]

    def angular_diameter_distance(self, redshift: ArrayLike) -> Any:
        header, distance = self._file.header, self.comoving_distance(redshift)
        if self._theory is None:
            curvature = 1 - (header.Omega_m or 0) - (header.Omega_de or 0) - header.Omega_r
        else:  # a user's own tables do not say, and are taken to be flat
            curvature = self.parameters().get("Omega_k", 0.0)
        angle = np.sqrt(-curvature + 0j) * distance * HUBBLE / LIGHT_SPEED  # imaginary in an open universe
        return distance * np.sinc(angle / np.pi).real / np.add(redshift, 1)

    def _history(self, redshift: ArrayLike) -> tuple[Array, Array]:
        """Return arrays of ln a and of H / H_0. Refuse redshifts that they do not cover."""
        file, header = self._file, self._file.header
        if self._theory is not None:
            a, rates = self._theory.expansion.T[-2:]
        else:
            refuse_patch(file)
            if not header.Omega_m or header.Omega_de is None:
                raise GinkakuError(f"{file.path} lacks Omega0 or OmegaLambda: open it with Omega_m= and Omega_de=")
            if header.Omega_de and not file.knows_w:
                raise GinkakuError(
                    f"{file.path} does not record the w of its dark energy: open it with w0=-1 for a cosmological "
                    "constant, or with its own w0 and wa"
                )
            a = np.geomspace(_EARLIEST, max(header.a, 1), 512)
            rates = expansion_of(header, header.Omega_m, a[0], a[-1]).hubble(np.log(a)) / HUBBLE
        lowest, highest, wanted = 1 / a[-1] - 1, 1 / a[0] - 1, np.asarray(redshift, float)
        if not ((wanted >= lowest - 1e-9) & (wanted <= highest + 1e-9)).all():
            raise GinkakuError(f"the expansion of {file.path} is known only from z = {lowest:.3g} to {highest:.4g}")
        return np.log(a), rates
