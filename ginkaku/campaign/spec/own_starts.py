"""Runs that start from a user's white noise, linear field or initial conditions. Their files are checked here."""

import math
import re
from pathlib import Path
from typing import Any

from ginkaku.base.errors import GinkakuError
from ginkaku.campaign.models import Model
from ginkaku.campaign.spec.derivatives import GROUP
from ginkaku.campaign.spec.keys import Box, RunKeys
from ginkaku.cosmology.parameters import Cosmology
from ginkaku.files.own_starts import digest_of_files, open_cube
from ginkaku.initial.settings import HIGHEST_REDSHIFT, OWN_KEYS

_OF_OUR_PARTICLES = ("fixed", "paired", "z_start", "lattice_correction", "z_lattice", "modes_of")
_SAME = 1e-3  # relative


class OwnStarts:
    """The files of one grid's runs."""

    def __init__(self, keys: RunKeys, folder: Path) -> None:
        assert keys.initial.own
        self._keys, self._folder, (self._kind, self._pattern) = keys, folder, keys.initial.own
        self._seen: dict[str, tuple[int, Path]] = {}  # by digest, the first realization that has it

    def of(self, model: Model, name: str, box: Box, realization: int) -> tuple[Path, dict[str, Any]]:
        """Return the file of one run in the box `name`, and the settings of its initial conditions that follow."""
        try:
            if model.origin in ("design", GROUP) and self._kind != "white_noise" and "{cosmology}" not in self._pattern:
                raise GinkakuError(
                    f"one file would give the cosmologies of the {model.origin} one spectrum: put {{cosmology}} in the "
                    "path, or give white_noise instead"
                )
            names = {"cosmology": model.name, "box": name, "realization": realization}
            filled = re.sub(
                r"\{(cosmology|box|realization(?::0\dd)?)\}", lambda at: at[0].format(**names), self._pattern
            )
            path = self._folder / Path(filled).expanduser()
            settings = self._of_snapshot(path, model, box) if self._kind == "file" else self._of_cube(path)
            first, other = self._seen.setdefault(settings["own"]["digest"], (realization, path))
            if first != realization:
                advice = "put {realization} in the path" if other == path else f"{path} is a copy of {other}"
                raise GinkakuError(f"the realizations {first} and {realization} would be the same: {advice}")
        except GinkakuError as error:
            raise GinkakuError(f"initial.{self._kind}: {str(error).replace('--header ', 'initial.header ')}") from None
        return path, settings

    def _of_cube(self, path: Path) -> dict[str, Any]:
        open_cube(path)
        return {"own": {"kind": self._kind, "digest": digest_of_files([path]), "z_field": self._keys.initial.z_field}}

    def _of_snapshot(self, path: Path, model: Model, box: Box) -> dict[str, Any]:
        from ginkaku.files.snapshot_headers import open_snapshot  # other campaigns are planned without h5py

        options, snapshot = self._keys.initial, open_snapshot(path, self._keys.initial.header)
        header, first = snapshot.header, self._keys.redshifts[0]
        if header.count != box.particles**3 or not math.isclose(header.box, box.size, rel_tol=1e-6):
            raise GinkakuError(
                f"{path} has {header.count} particles in {header.box:.7g} Mpc/h, but its box in the spec has "
                f"{box.particles}^3 in {box.size:g}"
            )
        if not first <= header.redshift <= HIGHEST_REDSHIFT:
            raise GinkakuError(
                f"{path} is at z = {header.redshift:g}, and must be from {first:g} to {HIGHEST_REDSHIFT:g}"
            )
        if isinstance(cosmology := model.source, Cosmology):
            if "neutrinos" not in cosmology.model_fields_set:
                raise GinkakuError(
                    f"say in the cosmology {model.name} how {path} expects to grow. That is `neutrinos: back_scaling` "
                    "if it was made for a code with no radiation, as for GADGET, and `neutrinos: linear_response` if "
                    "it has the true linear field at its redshift. The wrong one changes P(k) by several per cent"
                )
            carried = cosmology.Omega_m * (1 - cosmology.neutrino_share * (cosmology.neutrinos != "back_scaling"))
            pairs = {"Omega of the particles": (header.Omega_particles, carried), "h": (header.h, cosmology.hubble)}
            for key, (theirs, ours) in pairs.items():
                if theirs is not None and not math.isclose(theirs, ours, rel_tol=_SAME):
                    raise GinkakuError(
                        f"{path} has {key} = {theirs:.5g}, but the cosmology {model.name} has {ours:.5g}"
                    )
        own = {"kind": "file", "digest": digest_of_files(list(snapshot.parts)), "header": options.header}
        order = options.order if "order" in options.model_fields_set else 1  # with which the fewest rows are trusted
        start = {"z_start": float(f"{header.redshift:.10g}"), "rule": "paper", "z_floor": 0.0}
        return start | {"own": own, "order": order, "lattice": None, "seed": 0}


def check_own_start(keys: RunKeys) -> None:
    """Refuse keys that contradict a start of the user's own, or that do nothing without one."""
    options = keys.initial
    if len(given := [key for key in OWN_KEYS if getattr(options, key)]) > 1:
        raise GinkakuError(f"initial: give only one of {' and '.join(given)}")
    for key, owner in (("z_field", "linear_field"), ("header", "file")):
        if getattr(options, key) != getattr(type(options)(), key) and owner not in given:
            raise GinkakuError(f"initial.{key} does nothing without initial.{owner}")
    if given and "grids" in keys.products and vars(keys)["density_grids"].linear:
        raise GinkakuError(f"density_grids.linear cannot go with initial.{given[0]}, which the results do not keep")
    if options.file:
        for key in (key for key in _OF_OUR_PARTICLES if getattr(options, key) != getattr(type(options)(), key)):
            raise GinkakuError(f"initial.{key} cannot go with initial.file, whose particles are taken as they are")
    if any(keys.delta_b) and (options.file or options.linear_field):
        raise GinkakuError(f"delta_b changes the growth, which initial.{given[0]} fixes: give white_noise instead")
