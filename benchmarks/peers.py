"""Run other N-body codes, given their executables, from a GADGET-style snapshot to z = 0 on one core.

Their settings are about the cheapest that bring P(k) within 1% at z = 0, with our default softening.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
from mpi4py import MPI

from benchmarks.processes import Cost, timed
from ginkaku.base.arrays import Array
from ginkaku.dynamics.accuracy import Accuracy
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.snapshot_headers import Header, open_snapshot
from ginkaku.files.snapshots import read_particles, write_snapshot
from ginkaku.spatial.particles import Particles, to_fixed, to_length

_TIPSY_HEADER = np.dtype(
    [("a", ">f8"), *((name, ">i4") for name in ("all", "dimensions", "gas", "dark", "star", "pad"))]
)
_TIPSY_PARTICLE = np.dtype([("mass", ">f4"), ("x", ">f4", 3), ("v", ">f4", 3), ("softening", ">f4"), ("phi", ">f4")])
_PKDGRAV3_STEPS = 60
# At every force it integrates kick factors for each rung that is allowed, 63 by default. Curvature makes that some
# fifteen times as slow, even the 1e-4 that a header shows for leaving out radiation. Neither should count against it.
_PKDGRAV3_RUNGS = 10
_NEARLY_FLAT = 2e-4


def _read(initial: Path) -> tuple[Header, Particles, float]:
    """The snapshot, and the Plummer softening in units of the box."""
    snapshot = open_snapshot(initial)
    particles, _ = read_particles(MPI.COMM_SELF, snapshot)
    return snapshot.header, particles, Accuracy().softening / snapshot.header.count ** (1 / 3)


def run_pkdgrav3(executable: Path, initial: Path, folder: Path, nside: int = 0) -> tuple[Cost, Path]:
    """PKDGRAV3 works with G = 1, a unit box around the origin, and so H_0 = sqrt(8 pi / 3).

    With an `nside`, it also paints the full sky to z = 1.
    """
    header, particles, softening = _read(initial)
    softening *= 105 / 64  # its kernel's width for the same central potential
    Omega_m, Omega_de = header.Omega_m or 0, header.Omega_de or 0
    bodies = np.zeros(header.count, _TIPSY_PARTICLE)
    bodies["mass"], bodies["softening"] = Omega_m / header.count, softening
    bodies["x"] = to_length(particles.positions, 1.0, np.float32) - 0.5
    bodies["v"] = particles.velocities / header.a**2 * math.sqrt(8 * math.pi / 3) / (100 * header.box)
    folder.mkdir(parents=True)
    start = np.array([(header.a, header.count, 3, 0, header.count, 0, 0)], _TIPSY_HEADER)
    (folder / "initial.tipsy").write_bytes(start.tobytes() + bodies.tobytes())
    settings = {
        "achInFile": "initial.tipsy",
        "achOutName": "out",
        **dict.fromkeys(
            ("bComove", "bPeriodic", "bEwald", "bEpsAccStep", "bNewKDK", "bMemUnordered", "bOverwrite"), True
        ),
        "bDoDensity": False,
        "dPeriod": 1.0,
        "dHubble0": math.sqrt(8 * math.pi / 3),
        "dOmega0": Omega_m,
        "dLambda": 1 - Omega_m if abs(1 - Omega_m - Omega_de) < _NEARLY_FLAT else Omega_de,
        "dSoft": softening,
        "dRedTo": 0.0,
        "nSteps": _PKDGRAV3_STEPS,
        "iOutInterval": _PKDGRAV3_STEPS,
        "dEta": 0.24,
        "iMaxRung": _PKDGRAV3_RUNGS,
    }
    if nside:
        settings |= {
            "bLightCone": True,
            "nSideHealpix": nside,
            "dRedshiftLCP": 1.0,
            "sqdegLCP": -1.0,
            "dBoxSize": header.box,
        }
    lines = [f"{key} = {value!r}" for key, value in settings.items()]
    lines += [
        "import accuracy",
        "dTheta = accuracy.classic_theta_switch()",
        "nReplicas = accuracy.classic_replicas_switch()",
    ]
    (folder / "run.par").write_text("\n".join(lines) + "\n")
    cost = timed([[str(executable), "-sz", "1", "run.par"]], folder)
    bodies = np.fromfile(folder / f"out.{_PKDGRAV3_STEPS:05d}", _TIPSY_PARTICLE, offset=_TIPSY_HEADER.itemsize)
    particles.positions = to_fixed(bodies["x"].astype(np.float64) + 0.5)
    particles.velocities = (bodies["v"] * 100 * header.box / math.sqrt(8 * math.pi / 3)).astype(np.float32)
    made = Provenance(kind="snapshot", settings={"code": "PKDGRAV3"})
    return cost, write_snapshot(MPI.COMM_SELF, folder / "final.hdf5", replace(header, redshift=0), particles, made)[0]


def _write_hdf5(path: Path, header: Header, particles: Particles, velocities: Array, *, types: int) -> None:
    """Initial conditions with that many particle types, in Mpc/h and 1e10 Msun/h."""
    counts, masses = np.zeros(types, np.uint64), np.zeros(types)
    counts[1], masses[1] = header.count, header.particle_mass / 1e10
    with h5py.File(path, "w") as file:
        described = file.create_group("Header").attrs
        described.update(NumPart_ThisFile=counts, NumPart_Total=counts, NumPart_Total_HighWord=0 * counts)
        described.update(MassTable=masses, BoxSize=header.box, Time=header.a, Redshift=header.redshift)
        described.update(NumFilesPerSnapshot=np.int32(1), Flag_Entropy_ICs=np.int32(0))
        file["PartType1/Coordinates"] = to_length(particles.positions, header.box)
        file["PartType1/Velocities"] = velocities.astype(np.float32)
        file["PartType1/ParticleIDs"] = particles.ids.astype(np.uint32)
        file["PartType1/Masses"] = np.full(header.count, masses[1], np.float32)


def run_swift(
    executable: Path, initial: Path, folder: Path, *, redshift: float = 0, dt_max: float = 0.1, **gravity: float
) -> tuple[Cost, Path]:
    """SWIFT has no h in its units, so it is told that h is 1. `gravity` changes keys of its section of that name."""
    header, particles, softening = _read(initial)
    folder.mkdir(parents=True)
    particles.ids += 1  # it refuses an ID of zero
    _write_hdf5(folder / "initial.hdf5", header, particles, particles.velocities / header.a, types=7)
    units = {"UnitMass_in_cgs": 1.98841e43, "UnitLength_in_cgs": 3.08567758e24, "UnitVelocity_in_cgs": 1e5}
    densities = {"Omega_cdm": header.Omega_m, "Omega_b": 0.0, "Omega_lambda": header.Omega_de}
    forces = {"eta": 0.12, "MAC": "adaptive", "epsilon_fmm": 0.02, "theta_cr": 0.7, "r_cut_max": 3.5}
    forces |= dict.fromkeys(("comoving_DM_softening", "max_physical_DM_softening"), softening * header.box)
    side = round(header.count ** (1 / 3))
    settings: dict[str, Mapping[str, object]] = {
        "InternalUnitSystem": units | {"UnitCurrent_in_cgs": 1, "UnitTemp_in_cgs": 1},
        "Cosmology": densities | {"h": 1.0, "a_begin": header.a, "a_end": 1 / (1 + redshift)},
        "TimeIntegration": {"dt_min": 1e-9, "dt_max": dt_max},
        "Gravity": forces | {"mesh_side_length": 2 * side} | gravity,
        "Scheduler": {"max_top_level_cells": side // 4},
        "Snapshots": {"basename": "out", "scale_factor_first": header.a, "delta_time": 1e4},
        "Statistics": {"scale_factor_first": header.a, "delta_time": 1e4},
        "Restarts": {"enable": 0},
        "InitialConditions": {"file_name": "initial.hdf5", "periodic": 1},
    }
    with (folder / "run.yml").open("w") as file:
        for section, keys in settings.items():
            file.writelines([f"{section}:\n", *(f"  {key}: {value}\n" for key, value in keys.items())])
    cost = timed([[str(executable), "--cosmology", "--self-gravity", "--threads=1", "run.yml"]], folder)
    return cost, max(folder.glob("out_*.hdf5"))


def run_gadget4(executable: Path, initial: Path, folder: Path) -> tuple[Cost, Path]:
    """For a periodic TreePM executable with two particle types and one softening class."""
    header, particles, softening = _read(initial)
    folder.mkdir(parents=True)
    _write_hdf5(folder / "initial.hdf5", header, particles, particles.velocities / header.a**1.5, types=2)
    files = {"InitCondFile": "initial", "ICFormat": 3, "OutputDir": ".", "SnapshotFileBase": "out", "SnapFormat": 3}
    files |= {"OutputListOn": 1, "OutputListFilename": "times.txt", "NumFilesPerSnapshot": 1}
    files |= {"MaxFilesWithConcurrentIO": 1, "TimeBetSnapshot": 0, "TimeOfFirstSnapshot": 0, "TimeBetStatistics": 10}
    limits = {"TimeLimitCPU": 10**7, "CpuTimeBetRestartFile": 10**7, "MaxMemSize": 1000 + header.count // 1000}
    universe = {"ComovingIntegrationOn": 1, "TimeBegin": header.a, "TimeMax": 1, "BoxSize": header.box, "Hubble": 100}
    universe |= {"Omega0": header.Omega_m or 0, "OmegaLambda": header.Omega_de or 0, "HubbleParam": header.h or 0}
    universe |= {"OmegaBaryon": 0, "GravityConstantInternal": 0}
    units = {"UnitLength_in_cm": 3.085678e24, "UnitMass_in_g": 1.989e43, "UnitVelocity_in_cm_per_s": 1e5}
    accuracy = {"ErrTolIntAccuracy": 0.1, "ErrTolForceAcc": 0.005, "MaxSizeTimestep": 0.03, "MinSizeTimestep": 0}
    accuracy |= {"TypeOfOpeningCriterion": 1, "ErrTolTheta": 0.5, "ErrTolThetaMax": 1, "TopNodeFactor": 3}
    accuracy |= {
        "ActivePartFracForNewDomainDecomp": 0.01,
        "SofteningClassOfPartType0": 0,
        "SofteningClassOfPartType1": 0,
    }
    accuracy |= dict.fromkeys(("SofteningComovingClass0", "SofteningMaxPhysClass0"), softening * header.box)
    unused_gas = {"CourantFac": 0.3, "DesNumNgb": 64, "MaxNumNgbDeviation": 1, "ArtBulkViscConst": 1}
    unused_gas |= {"MinEgySpec": 0, "InitGasTemp": 0}
    groups = files, limits, universe, units, accuracy, unused_gas
    (folder / "run.txt").write_text("".join(f"{key} {value}\n" for group in groups for key, value in group.items()))
    (folder / "times.txt").write_text("1.0\n")
    return timed([[str(executable), "run.txt"]], folder), max(folder.glob("out_*.hdf5"))
