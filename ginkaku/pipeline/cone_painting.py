"""Painting a light cone's shells during a run."""

import logging
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.compute.messages import from_root, largest, share_of
from ginkaku.cosmology.expansion import Expansion
from ginkaku.dynamics.observing import Moment
from ginkaku.files.pieces import Piece
from ginkaku.pipeline.history import history_of
from ginkaku.pipeline.observer import ObservedRun, Outs, RunObserver
from ginkaku.pipeline.product import Product
from ginkaku.pipeline.tables import StreamedResult
from ginkaku.pipeline.universe import World, expansion_of
from ginkaku.sky.background import Background
from ginkaku.sky.painting import Slab, paint
from ginkaku.sky.pixels import Pixels
from ginkaku.sky.settings import FLAT_BOXES_ONLY, LightConeSettings
from ginkaku.sky.stored import linear_arrays

log = logging.getLogger(__name__)

_THICKEST_SLAB = 0.012  # in ln a. A particle is then painted within 0.05 Mpc/h of where it crosses, for 800 km/s
_FLAT = 1e-3  # of Omega_k


class ShellObserver(RunObserver):
    """Only the shell that the cone is passing is in memory, with a share of its pixels on each rank."""

    def __init__(self, run: ObservedRun, product: Product[Any], settings: LightConeSettings, outs: Outs) -> None:
        super().__init__(run, product, settings, outs)
        self._settings, self._sky = settings, Pixels(settings.nside, settings.footprint)
        self._background = background = from_root(run.comm, lambda: _background_of(run.world))
        self._edges, self._redshifts = _shell_edges(run, settings, background)
        self._slabs: list[tuple[int, Slab]] = []  # with their shells, from far to near
        times, drift = [], run.world.universe.expansion.drift
        for shell in reversed(range(len(self._edges) - 1)):
            count = math.ceil(np.diff(np.log1p(self._redshifts))[shell] / _THICKEST_SLAB)
            distances = np.linspace(self._edges[shell + 1], self._edges[shell], 2 * count + 1)
            when = np.clip(
                -np.log1p(background.redshift(distances)), -math.log1p(run.earliest), run.time_of(run.redshifts[-1])
            )
            for middle in range(1, 2 * count, 2):
                drifts = drift(when[middle], when[[middle + 1, middle - 1]]).tolist()
                self._slabs.append((shell, Slab(float(distances[middle + 1]), float(distances[middle - 1]), *drifts)))
                times.append(float(when[middle]))
        own, first = share_of(run.comm, self._sky.stored.stop - self._sky.stored.start), self._sky.stored.start
        self.times, self._pixels = times, slice(first + own.start, first + own.stop)
        self._open: dict[str, Array] = {}  # the counts of each observer
        self._totals: list[list[int]] = []  # by closed shell and observer

    def see(self, moment: Moment) -> None:
        run, (shell, slab) = self.run, self._slabs[self.seen]
        for number, observer in enumerate(self._settings.observer):
            if str(number) not in self._open:
                self._open[str(number)] = np.zeros(self._pixels.stop - self._pixels.start, np.uint32)
            paint(run.comm, moment, run.world.header.box, observer, slab, self._sky, self._open[str(number)])
        if slab.near == self._edges[shell]:
            self._close_shell()

    def finish(self) -> None:
        run, header, sky = self.run, self.run.world.header, self._sky
        observers, shells = np.indices((len(self._settings.observer), len(self._edges) - 1)).reshape(2, -1)
        low, high = self._edges[shells], self._edges[shells + 1]
        volumes = sky.area * (high**3 - low**3) / 3 / header.box**3
        once: dict[str, Array] = {
            "observer": observers,
            "shell": shells,
            "chi_lo": low,
            "chi_hi": high,
            "z_lo": self._redshifts[shells],
            "z_hi": self._redshifts[shells + 1],
            "particles": np.array(self._totals, np.int64)[::-1].T.ravel(),
            "expected": volumes * header.count,
            "boxes": volumes * sky.count * self._settings.sky_share,
            "background": self._background.rows,
        }
        once |= linear_arrays(run.world.tables, self._redshifts[-1]) if run.world.tables else {}
        once = {name: values[: None if run.comm.rank == 0 else 0] for name, values in once.items()}
        pieces = [self.pieces[number] for number in reversed(range(len(self._totals)))]
        maps = {
            f"counts.{observer}.{shell}": (pieces[shell], str(observer))
            for observer, shell in zip(observers, shells, strict=True)
        }
        shapes: dict[str, Any] = {name: (values.dtype, values.shape) for name, values in once.items()}
        shapes |= {
            name: (piece.dtype(own), (self._pixels.stop - self._pixels.start,)) for name, (piece, own) in maps.items()
        }

        def fill(append: Callable[[str, Array], None]) -> None:
            for name, values in once.items():
                append(name, values)
            for name, (piece, own) in maps.items():
                append(name, piece.share(own))

        notes = {name: getattr(header, name) for name in ("box", "count", "particle_mass", "Omega_m")}
        notes |= {
            "Omega_cb": run.world.universe.Omega_cb,
            "first_pixel": sky.stored.start,
            "history": history_of(run.snapshots[-1]),
        }
        self.write(
            self.product, "shells", len(run.redshifts) - 1, StreamedResult(shapes, fill, notes, compresses=False)
        )
        log.info("the light cone has %d particles in %d shells", np.sum(self._totals), len(self._totals))

    def state(self) -> tuple[Mapping[str, Array], dict[str, Any]]:
        return self._open, {"open": list(self._open), "totals": self._totals}

    def restore(self, saved: Piece) -> None:
        self._open, self._totals = {name: saved.share(name) for name in saved.notes["open"]}, saved.notes["totals"]

    def _close_shell(self) -> None:
        """Store the open maps, each with as few bytes a pixel as its counts need."""
        comm, maps, self._open = self.run.comm, self._open, {}
        for name, counts in maps.items():
            if self._sky.footprint:
                counts *= self._sky.inside(self._pixels)
            maps[name] = counts.astype(np.min_scalar_type(int(largest(comm, counts.max(initial=0))[0])))
        self._totals.append([comm.allreduce(int(counts.sum(dtype=np.int64))) for counts in maps.values()])
        self.pieces.add(maps)


def _background_of(world: World) -> Background:
    header, tables = world.header, world.tables
    assert header.Omega_m is not None
    if (tables and tables.is_patch) or abs(1 - header.Omega_m - (header.Omega_de or 0) - header.Omega_r) > _FLAT:
        raise GinkakuError(FLAT_BOXES_ONLY)
    if tables and tables.a[-1] < 1 - 1e-9:
        raise GinkakuError("distances along a light cone need tables that reach z = 0")
    expansion: Expansion = tables.expansion if tables else expansion_of(header, header.Omega_m, 5e-4, 1)
    return Background.of(expansion, header.Omega_m)


def _shell_edges(run: ObservedRun, settings: LightConeSettings, background: Background) -> tuple[Array, Array]:
    """Return the distances and the redshifts of the shells' edges, and refuse any that the run does not reach."""
    last, start = run.redshifts[-1], run.earliest
    redshifts = background.redshift(settings.edges) if settings.edges else settings.redshift_edges(last)
    edges = np.array(settings.edges, float) if settings.edges else background.distance(redshifts)
    if redshifts[0] < last - 1e-9:
        raise GinkakuError(
            f"the run ends at z = {last:g}, which is {background.distance(last):.1f} Mpc/h away: begin the light "
            f"cone's edges there, or add the redshift {math.floor(redshifts[0] * 1e3) / 1e3:g}"
        )
    if redshifts[-1] > start:
        raise GinkakuError(
            f"the light cone reaches z = {redshifts[-1]:.4g}, but the run starts at z = {start:.4g}: end the cone "
            f"there, or start earlier with `initial: {{z_start: {math.ceil(redshifts[-1] * 10) / 10:g}}}`"
        )
    settings.check_copies(edges[-1], run.world.header.box)
    return edges, redshifts
