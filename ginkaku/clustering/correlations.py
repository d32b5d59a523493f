"""All two-point statistics of one snapshot: for cb, and for each sample of haloes with cb and with itself."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ginkaku.base.arrays import Array, Curve
from ginkaku.clustering import cleaning
from ginkaku.clustering.fftlog import Function
from ginkaku.clustering.hybrid import Enclosed, Raw, measure_raw, shell_means
from ginkaku.clustering.meshes import Mesh
from ginkaku.clustering.pairs import Points
from ginkaku.clustering.propagators import Fit, FitError, fit_propagator
from ginkaku.clustering.settings import Layout
from ginkaku.clustering.spectra import COARSE_MESH
from ginkaku.compute.comm import Comm
from ginkaku.initial.settings import SCALE_DEPENDENT_BIAS
from ginkaku.spatial.domains import Domains
from ginkaku.spatial.fft import SlabFFT

_WIDTHS_1 = {"cb-cb": 1.0, "halo-cb": 0.5, "halo-halo": 0.5}  # Delta_1, in dex
_TRUSTED_SHARE = 0.5  # of the mesh's Nyquist wavenumber, for the plain estimate
_MESH_FROM = 0.75  # of the separation at which the counts end. Further in, a mesh is too coarse for xi
_POINTS_A_DECADE = 32  # of the spectrum beyond the mesh's shells


class LinearField(NamedTuple):
    """What is known of how a snapshot began."""

    power: Function  # linear, of cb, at its time
    field: Callable[[SlabFFT], Array]  # its own linear modes on any mesh
    k_limit: float  # up to which it got modes
    f_NL: float = 0.0  # which is not in `field`


@dataclass
class Population:
    name: str
    points: Points
    obstacle: str = ""  # why its statistics cannot be cleaned
    reason: str = ""  # why they cannot be trusted
    is_filled: bool = True  # or the haloes that there are do not make the sample that was asked for
    fit: Fit | None = None
    fields: dict[int, Array] = field(default_factory=dict)  # by the mesh's side


class Correlator:
    """Gathers the rows of the three products. All ranks make the same calls, and end with the same rows."""

    def __init__(self, comm: Comm, domains: Domains, layout: Layout, theory: LinearField | str) -> None:
        """In place of a theory, give the reason why there is none."""
        self.correlations: list[Curve] = []
        self.propagators: list[Curve] = []
        self.spectra: list[Curve] = []
        self.notes: dict[str, Any] = {"fits": {}, "not_cleaned": {}}
        self._comm, self._domains, self._layout = comm, domains, layout
        self._meshes = {side: Mesh(comm, side, layout.box) for side in sorted(set(layout.meshes.values()))}
        self._finest = self._meshes[max(self._meshes)]  # for propagators, the linear field and the plain spectra
        self._k_max = _TRUSTED_SHARE * np.pi * self._finest.fft.side / layout.box
        self._linear: cleaning.Linear | None = None
        self._has_f_NL = not isinstance(theory, str) and bool(theory.f_NL)
        self._obstacle = theory if isinstance(theory, str) else self._realize(theory)

    def add_matter(self, positions: Array, from_spectrum: Enclosed | None) -> Population:
        """Add cb. `from_spectrum` takes the place of the paper's mesh, if pairs are not counted all the way to x_1."""
        matter = self._tracer("cb", positions, ("cb-cb", "halo-cb"))
        self._add_pair("cb-cb", "", matter, matter, from_spectrum)
        return matter

    def add_halos(self, name: str, positions: Array, matter: Population, **faults: Any) -> None:
        """Add a sample. `faults` are the `obstacle`, `reason` and `is_filled` of its `Population`."""
        halos = self._tracer(name, positions, ("halo-halo",), **faults)
        if self._has_f_NL:
            halos.obstacle = halos.obstacle or SCALE_DEPENDENT_BIAS
        self._add_pair("halo-cb", name, halos, matter)
        self._add_pair("halo-halo", name, halos, halos)

    def _realize(self, theory: LinearField) -> str:
        """Make the linear field again. Gives why it cannot be used for cleaning, if so."""
        shells, modes = self._finest.shells, theory.field(self._finest.fft)
        variance = shells.sums(lambda block: abs(modes[block.place]) ** 2)
        self._linear = cleaning.Linear(
            theory.power, shells.wavenumbers, variance, min(theory.k_limit, shells.edges[-1])
        )
        self._linear_modes, self._linear_power = modes, self._layout.box**3 * shells.means(variance)
        self._filled = shells.k < theory.k_limit
        if self._linear.bump:
            self.notes |= dict(zip(("x_trough", "x_peak"), self._linear.bump, strict=True), x_2=self._linear.x_2)
        return self._linear.obstacle(self._layout.box)

    def _tracer(self, name: str, positions: Array, sources_of: tuple[str, ...], **faults: Any) -> Population:
        reach = max(map(self._layout.counted_to, sources_of)) / self._layout.box
        tracer = Population(name, Points(self._comm, self._domains, positions, reach), **faults)
        if self._linear is None or tracer.points.count == 0:
            return tracer
        modes = self._field(tracer, self._finest)
        measured = self._finest.propagator(modes, self._linear_modes, self._linear_power, self._filled)
        try:
            tracer.fit = fit_propagator(measured, self._linear.displacement, unbiased=name == "cb")
            self.notes["fits"][name] = asdict(tracer.fit)
        except FitError as error:
            tracer.obstacle = tracer.obstacle or f"the propagator of {name} cannot be used: {error}"
        fit = tracer.fit or Fit(*[np.nan] * 5)
        fitted = {
            "G_fit": fit(measured.k),
            "bias": fit.a,
            "bias_error": fit.a_error,
            "b": fit.b,
            "c": fit.c,
            "d": fit.d,
        }
        reasons = np.where(measured.k > self._k_max, COARSE_MESH, tracer.reason)
        state = {"pair": "cb-cb" if name == "cb" else "halo-cb", "reason": reasons}
        self.propagators.append({"tracer": name, **measured._asdict(), **fitted, **state})
        return tracer

    def _field(self, tracer: Population, mesh: Mesh) -> Array:
        if mesh.fft.side not in tracer.fields:
            tracer.fields[mesh.fft.side] = mesh.field(self._domains, tracer.points.positions, tracer.points.count)
        return tracer.fields[mesh.fft.side]

    def _add_pair(
        self, pair: str, sample: str, first: Population, second: Population, from_mesh: Enclosed | None = None
    ) -> None:
        layout, mesh = self._layout, self._meshes[self._layout.meshes[pair]]
        from_mesh = from_mesh or partial(mesh.enclosed, self._field(first, mesh), self._field(second, mesh))
        other = None if first is second else second.points
        switch = min(layout.x_1(pair), layout.linear_from)
        obstacle = self._obstacle or first.obstacle or second.obstacle or self._obstacle_for(pair, switch)
        edges, fine = np.array(layout.edges), np.array(layout.spectrum_edges)
        radii = edges if obstacle else np.union1d(edges, fine)
        raw = measure_raw(from_mesh, layout.box, first.points, other, radii, layout.counted_to(pair))

        cleaned, spectrum = cleaning.Cleaned(*np.full((7, len(edges) - 1), np.nan)), None
        if obstacle:
            self.notes["not_cleaned"][f"{pair} {sample}".strip()] = obstacle
        elif (linear := self._linear) and (one := first.fit) and (two := second.fit):

            def tree(k: Array) -> Array:
                return one(k) * two(k) * linear.power(k)

            cleaned, finely = (
                cleaning.clean(
                    _binned(raw, raw.enclosed, bins), bins, linear, tree, one.a * two.a, switch, _WIDTHS_1[pair]
                )
                for bins in (edges, fine)
            )
            spectrum = cleaning.spectrum_of(finely.xi, fine, tree)
        keys = {"pair": pair, "sample": sample}
        state = {"density": first.points.count / layout.box**3, "not_cleaned": obstacle, "reason": first.reason}
        correlation, spectra = (
            _raw_columns(raw, edges, layout.counted_to(pair)),
            self._spectrum_columns(pair, first, second, spectrum),
        )
        if not first.is_filled:  # its haloes have another density and bias than its name says
            correlation |= {"xi_raw": np.nan, "xi_mesh": np.nan}
            spectra["P_fft"] = np.nan
        self.correlations.append(keys | correlation | cleaned._asdict() | state)
        self.spectra.append(keys | spectra | state)

    def _obstacle_for(self, pair: str, switch: float) -> str:
        if self._linear and pair == "cb-cb" and self._linear.shows_lattice(np.pi / self._layout.nyquist):
            return "the particles still show their lattice at the acoustic scale: that needs a finer spacing"
        if self._linear and np.isnan(cleaning.linear_ratio(self._linear, switch)):
            return f"the run's linear xi is too far from the mean at {switch:.3g} Mpc/h: lower linear_from"
        return ""

    def _spectrum_columns(self, pair: str, first: Population, second: Population, spectrum: Function | None) -> Curve:
        """Pairs leave shot noise out. For cb it is put back, since particles from a lattice never had it in full."""
        layout, mesh, count = self._layout, self._finest, first.points.count
        shot_noise = layout.box**3 / count if first is second and count else 0.0
        plain = mesh.power(self._field(first, mesh), self._field(second, mesh)) * (1 if count else np.nan)
        further = 10 ** (np.arange(-5 * _POINTS_A_DECADE, 5 * _POINTS_A_DECADE) / _POINTS_A_DECADE)
        further = further[(further > mesh.shells.edges[-1]) & (further < 1 / layout.spectrum_edges[1])]
        k, kept = np.append(mesh.shells.k, further), shot_noise * (pair == "cb-cb")
        return {
            "k": k,
            "P": spectrum(k) + kept if spectrum else np.nan,
            "P_fft": np.append(plain - shot_noise + kept, further * np.nan),
            "modes": np.append(mesh.shells.modes, np.zeros(len(further), np.int64)),
            "shot_noise": shot_noise,
            "fft_trusted": k <= self._k_max,
        }


def _binned(raw: Raw, enclosed: Array, edges: Array) -> Array:
    return shell_means(enclosed[np.searchsorted(raw.radii, edges)], edges)


def _raw_columns(raw: Raw, edges: Array, counted_to: float) -> Curve:
    return {
        "r_lo": edges[:-1],
        "r_hi": edges[1:],
        "r": cleaning.mean_radii(edges),
        "xi_raw": _binned(raw, raw.enclosed, edges),
        "method": np.select([edges[1:] <= raw.x_1, edges[:-1] < raw.x_1], ["pairs", "both"], "mesh"),
        "pairs": np.diff(raw.pairs[np.searchsorted(raw.radii, edges)]),
        "xi_mesh": np.where(edges[1:] > _MESH_FROM * counted_to, _binned(raw, raw.from_mesh, edges), np.nan),
    }
