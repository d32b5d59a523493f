"""Inputs with known answers, made without the package's own writers."""

import h5py
import numpy as np

from ginkaku.spatial.particles import BOX, Particles, to_fixed

CRITICAL_DENSITY = 27.7536627  # 1e10 Msun/h per (Mpc/h)^3


def lattice(side):
    """Positions in units of the box, with z running fastest."""
    return np.stack(np.meshgrid(*[np.arange(side) / side] * 3, indexing="ij"), axis=-1).reshape(-1, 3)


def as_particles(positions, velocities=None):
    velocities = np.zeros_like(positions) if velocities is None else velocities
    return Particles(to_fixed(positions), velocities.astype(np.float32), np.arange(len(positions), dtype=np.uint64))


def share_of(comm, particles):
    mine = slice(comm.rank, None, comm.size)
    return Particles(particles.positions[mine].copy(), particles.velocities[mine].copy(), particles.ids[mine].copy())


def by_id(shares):
    """Positions in units of the box and velocities, from the particles of all ranks."""
    order = np.argsort(np.concatenate([share.ids for share in shares]))
    positions = np.concatenate([share.positions for share in shares])[order]
    return positions / BOX, np.concatenate([share.velocities for share in shares])[order]


def wrapped(differences):
    return (differences + 0.5) % 1 - 0.5


def clump_in_field(centre, field=3000, clump=1096, seed=0):
    """Random points and a cuspy clump, 16^3 in all by default."""
    random = np.random.default_rng(seed)
    directions = random.normal(size=(clump, 3))
    offsets = directions / np.linalg.norm(directions, axis=1, keepdims=True) * 0.08 * random.random((clump, 1))
    return (np.concatenate([random.random((field, 3)), offsets]) + centre) % 1


def write_gadget(path, positions, velocities=None, *, box=100.0, a=0.25, Omega=0.3, style=4, unit=1.0, parts=1):
    """A snapshot as GADGET-`style` writes it. Positions are in units of the box, `unit` is in Mpc/h."""
    velocities = np.zeros_like(positions) if velocities is None else velocities
    count, kinds = len(positions), 2 if style == 4 else 6
    cosmology = {"Omega0": Omega, "OmegaLambda": 1 - Omega, "HubbleParam": 0.7}
    units = {"UnitLength_in_cm": 3.085678e24 * unit, "UnitMass_in_g": 1.989e43, "UnitVelocity_in_cm_per_s": 1e5}
    names = [path] if parts == 1 else [path.with_suffix(f".{part}.hdf5") for part in range(parts)]

    def by_kind(value, dtype=np.uint64 if style == 4 else np.uint32):
        return np.array([0, value] + [0] * (kinds - 2), dtype)

    for name, rows in zip(names, np.array_split(np.arange(count), parts), strict=True):
        with h5py.File(name, "w") as file:
            header = file.create_group("Header").attrs
            header.update(NumPart_ThisFile=by_kind(len(rows)), NumPart_Total=by_kind(count), NumFilesPerSnapshot=parts)
            header.update(MassTable=by_kind(Omega * CRITICAL_DENSITY * box**3 / count, float), BoxSize=box / unit)
            header.update(Time=a, Redshift=1 / a - 1)
            if style == 4:
                file.create_group("Parameters").attrs.update(cosmology | units, Hubble=100 * unit)
            else:
                header.update(cosmology | (units if style == 3 else {}), NumPart_Total_HighWord=by_kind(0))
            file["PartType1/Coordinates"] = (positions[rows] % 1 * box / unit).astype(np.float32)
            file["PartType1/Velocities"] = (velocities[rows] / np.sqrt(a)).astype(np.float32)
            file["PartType1/ParticleIDs"] = rows.astype(np.uint32) + 1
    return names[0]


def write_eds_tables(path, amplitude=1.0, h=0.7):
    """Einstein-de Sitter with a smooth spectrum, written as docs/formats.md tells users to."""
    k, a = np.geomspace(1e-4, 50, 200), np.geomspace(0.004, 1, 120)
    transfer = amplitude * a[:, None] * 6e6 * k**2 / (1 + (k / 0.03) ** 1.7)
    with h5py.File(path, "w") as file:
        file.attrs.update(format_version=1, h=h, Omega_cb=1.0, Omega_m=1.0, Omega_de=0.0)
        file.update(k=k, a=a, E=a**-1.5, primordial=np.full_like(k, 2e-9), M_cb=transfer, M_total=0.9 * transfer)
        file.update(f=np.ones_like(transfer), B=np.ones_like(transfer))
    return path
