"""What ROCKSTAR reads: particles in GADGET-2's binary format, which every build of it knows, and its configuration."""

from pathlib import Path

import numpy as np

from ginkaku.compute.comm import Comm
from ginkaku.compute.messages import shared_errors
from ginkaku.files.atomic import write_errors
from ginkaku.files.gadget_binary import HEADER
from ginkaku.halos.epoch import Epoch
from ginkaku.halos.settings import WRITERS, HaloSettings
from ginkaku.spatial.delivery import first_row
from ginkaku.spatial.particles import Particles, to_length

Config = dict[str, str | float]

_BLOCK = 1 << 24  # the most particles in a file, whose record lengths are 32-bit
_OVERLAP = 3.0  # Mpc/h; ROCKSTAR's default, which may be at most a fifth of the box


def write_particles(comm: Comm, folder: Path, particles: Particles, epoch: Epoch) -> int:
    """Write the particles, and return the number of files. A particle's ID in them is its place in the snapshot.

    Each rank writes its own files, since only as many of MPI-Rockstar's processes read as there are files.
    """
    starts, total = range(0, len(particles), _BLOCK), comm.allreduce(len(particles))
    row, block, blocks = first_row(comm, len(particles)), first_row(comm, len(starts)), comm.allreduce(len(starts))
    header = np.zeros((), HEADER)
    header["MassTable"][1] = epoch.particle_mass / 1e10
    header["NumPart_Total_HighWord"][1], header["NumPart_Total"][1] = divmod(total, 2**32)
    header["Time"], header["Redshift"] = epoch.a, 1 / epoch.a - 1
    header["NumFilesPerSnapshot"], header["BoxSize"], header["HubbleParam"] = blocks, epoch.box, 1
    header["Omega0"], header["OmegaLambda"] = epoch.Omega_m, 1 - epoch.Omega_m  # it refuses curvature
    with shared_errors(comm), write_errors(folder):
        for number, start in enumerate(starts, block):
            positions = to_length(particles.positions[start : start + _BLOCK], epoch.box, np.float32)
            velocities = particles.velocities[start : start + _BLOCK] * np.float32(epoch.a**-1.5)
            header["NumPart_ThisFile"][1] = len(positions)
            with (folder / f"particles.{number}").open("wb") as file:
                for record in (header, positions, velocities, row + start + np.arange(len(positions))):
                    length = record.nbytes.to_bytes(4, "little")
                    file.write(length + record.tobytes() + length)
    return blocks


def configuration(epoch: Epoch, settings: HaloSettings, blocks: int) -> Config:
    """Its main mass is at our virial density, so that M_vir means the same as with the built-in finder."""
    config: Config = {
        "FILE_FORMAT": "GADGET2",
        "GADGET_LENGTH_CONVERSION": 1,
        "GADGET_MASS_CONVERSION": 1e10,
        "FILENAME": "particles.<block>",
        "NUM_BLOCKS": blocks,
        "PARALLEL_IO": 1,
        "PERIODIC": 1,
        "OVERLAP_LENGTH": min(_OVERLAP, epoch.box / 5.01),
        "W0": epoch.w0,
        "WA": epoch.wa,
        "FORCE_RES": epoch.softening,
        "FOF_LINKING_LENGTH": settings.linking_length * epoch.spacing / _its_spacing(epoch),
        "MIN_HALO_OUTPUT_SIZE": settings.min_particles,
        "MASS_DEFINITION": f"{epoch.Delta_vir:g}b",
        "MASS_DEFINITION2": "200b",
        "OUTPUT_FORMAT": "BOTH",
    }
    if settings.finder == "rockstar":
        config |= {"NUM_WRITERS": WRITERS, "FORK_PROCESSORS_PER_MACHINE": WRITERS, "FORK_READERS_FROM_WRITERS": 1}
        config |= {"PARALLEL_IO_SERVER_ADDRESS": "127.0.0.1"}
    return config


def write_configuration(path: Path, config: Config) -> None:
    lines = (
        f'{key} = "{value}"' if isinstance(value, str) else f"{key} = {value:.10g}" for key, value in config.items()
    )
    with write_errors(path):
        path.write_text("\n".join(lines) + "\n")


def _its_spacing(epoch: Epoch) -> float:
    """ROCKSTAR takes the particles to carry all of Omega_m, neutrinos included."""
    return float(epoch.sphere_radius(epoch.particle_mass, 1) * np.cbrt(4 * np.pi / 3))
