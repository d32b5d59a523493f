"""Run other N-body codes, given their executables, from a GADGET-style snapshot to z = 0 on one core.

Their settings are about the cheapest that bring P(k) within 1% at z = 0, with our default softening.
"""

import math
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
from mpi4py import MPI

from benchmarks.processes import Cost, timed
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


def run_pkdgrav3(executable: Path, initial: Path, folder: Path) -> tuple[Cost, Path]:
    """PKDGRAV3 works with G = 1, a unit box around the origin, and so H_0 = sqrt(8 pi / 3)."""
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


def run_gadget4(executable: Path, initial: Path, folder: Path) -> tuple[Cost, Path]:
    """For a periodic TreePM executable with two particle types and one softening class."""
    header, particles, softening = _read(initial)
    folder.mkdir(parents=True)
    with h5py.File(folder / "initial.hdf5", "w") as file:
        counts = np.array([0, header.count], np.uint64)
        described: dict[str, object] = {
            "NumPart_ThisFile": counts,
            "NumPart_Total": counts,
            "NumFilesPerSnapshot": np.int32(1),
        }
        described |= {"MassTable": [0, header.particle_mass / 1e10], "BoxSize": header.box}
        file.create_group("Header").attrs.update(described, Time=header.a, Redshift=header.redshift)
        file["PartType1/Coordinates"] = to_length(particles.positions, header.box)
        file["PartType1/Velocities"] = (particles.velocities / header.a**1.5).astype(np.float32)
        file["PartType1/ParticleIDs"] = particles.ids.astype(np.uint32)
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
