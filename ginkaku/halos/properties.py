"""The inner structure of haloes, with the definitions of ROCKSTAR (Behroozi, Wechsler & Wu 2013)."""

from collections.abc import Callable, Mapping

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.units import GRAVITY
from ginkaku.compute.comm import Comm
from ginkaku.halos.builtin.binding import physics_of
from ginkaku.halos.epoch import Epoch
from ginkaku.halos.interiors import INTERIOR, measure_interiors
from ginkaku.halos.members import dealt_members
from ginkaku.spatial.delivery import Delivery
from ginkaku.spatial.particles import BOX, Particles, to_fixed

OF_HALOS = ("id", "host_id", "x", "y", "z", "vx", "vy", "vz", "M_vir", "R_vir", "vmax", "members")
_PEAK = 2.1626  # the radius of an NFW halo's V_max, over its scale radius


def measure_properties(
    comm: Comm,
    particles: Particles,
    halos: Mapping[str, Array],
    read_members: Callable[[slice], Array],
    epoch: Epoch,
) -> dict[str, Array]:
    """This rank's rows of the product with their units, for its stretch of the catalogue."""
    deal = Delivery(comm, halos["id"] % comm.size)
    centres = deal(to_fixed(np.column_stack([halos[axis] for axis in "xyz"]) / epoch.box))
    motions = deal(np.column_stack([halos[f"v{axis}"] for axis in "xyz"]).astype(np.float32))
    words = np.hstack([particles.positions, particles.velocities.view(np.uint32)])
    owners, words = dealt_members(comm, particles.ids, words, halos, read_members)
    order = np.argsort(owners, kind="stable")
    owners, words = owners[order] // comm.size, words[order]
    phase = words.view(np.float32)
    phase[:, :3] = (words[:, :3] - centres[owners]).view(np.int32) * np.float32(epoch.box / BOX)
    phase[:, 3:] = phase[:, 3:] / np.float32(epoch.a) - motions[owners]

    interiors, edges = np.zeros(len(centres), INTERIOR), np.searchsorted(owners, np.arange(len(centres) + 1))
    interiors["own"] = np.column_stack([edges[:-1], edges[1:]])
    interiors["radius"], interiors["is_subhalo"] = deal(halos["R_vir"]), deal(halos["host_id"]) >= 0
    measure_interiors(interiors, phase, physics_of(epoch))
    return _columns(deal.answer(interiors), halos, epoch)


def _columns(interiors: Array, halos: Mapping[str, Array], epoch: Epoch) -> dict[str, Array]:
    """Energies and angular momenta are physical. They are worked out for particles of unit mass."""
    count = np.where(interiors["particles"] > 1, interiors["particles"], np.nan)
    known, radius, pull = count / count, halos["R_vir"], GRAVITY * epoch.particle_mass
    binding = pull * interiors["depth"] / epoch.a * known
    turning = epoch.a * interiors["turning"] * known[:, None]
    momentum = np.linalg.norm(turning, axis=1)
    scale_radius = np.where(interiors["scale_radius"] > 0, interiors["scale_radius"], np.nan)
    speed_squared = GRAVITY * halos["M_vir"] / (epoch.a * radius)  # of a circular orbit at the virial radius
    columns = {
        "r_s": scale_radius,
        "concentration": radius / scale_radius,
        "r_s_klypin": radius / _concentration_from(halos["vmax"] ** 2 / speed_squared),
        "r_half": interiors["half_radius"] * known,
        "v_rms": np.sqrt(interiors["speed_squared"]) * known,
        **{f"J{axis}": epoch.particle_mass * own for axis, own in zip("xyz", turning.T, strict=True)},
        "spin": momentum * np.sqrt(abs(interiors["kinetic"] - binding)) / (pull * count**2.5),
        "spin_bullock": momentum / (count * np.sqrt(2 * speed_squared) * epoch.a * radius),
        "x_off": np.linalg.norm(interiors["centre"], axis=1) * known,
        "v_off": np.linalg.norm(interiors["velocity"], axis=1) * known,
        "T_over_U": interiors["kinetic"] / binding,
    }
    return {
        "id": halos["id"],
        "host_id": halos["host_id"],
        "M_vir": halos["M_vir"],
        "R_vir": radius,
        "particles": interiors["particles"].copy(),
    } | {name: values.astype(np.float32) for name, values in columns.items()}


def _concentration_from(peak_squared: Array) -> Array:
    """Of the NFW halo with this (V_max / V_vir)^2, as in Klypin et al. (2011). NaN if its speed has no peak."""
    concentrations = np.geomspace(_PEAK, 1e4, 2000)
    speeds = (np.log1p(concentrations) - concentrations / (1 + concentrations)) / concentrations
    return np.interp(peak_squared, speeds[0] / speeds, concentrations, left=np.nan, right=np.nan)
