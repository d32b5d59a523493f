"""Constants in the package's units: comoving Mpc/h, Msun/h and km/s (see docs/conventions.md)."""

import math

HUBBLE = 100.0  # H_0 in km/s per Mpc/h
CRITICAL_DENSITY = 2.77536627e11  # 3 H_0^2 / (8 pi G) in Msun/h per (Mpc/h)^3
GRAVITY = 3 * HUBBLE**2 / (8 * math.pi * CRITICAL_DENSITY)  # G in (km/s)^2 Mpc/h per Msun/h
LIGHT_SPEED = 299_792.458  # km/s
MPC_OVER_KM_S_IN_YEARS = 9.777922e11

# Astropy reads h as an hour. Its name for H_0 / (100 km/s/Mpc) is littleh.
_FOR_ASTROPY = {
    "Mpc/h": "Mpc / littleh",
    "kpc/h": "kpc / littleh",
    "h/Mpc": "littleh / Mpc",
    "(Mpc/h)^2": "Mpc2 / littleh2",
    "(Mpc/h)^3": "Mpc3 / littleh3",
    "(Mpc/h)^4": "Mpc4 / littleh4",
    "(Mpc/h)^6": "Mpc6 / littleh6",
    "(h/Mpc)^3": "littleh3 / Mpc3",
    "Msun/h": "solMass / littleh",
    "h Msun/pc^2": "littleh solMass / pc2",
    "(Msun/h) / (Mpc/h)^3": "littleh2 solMass / Mpc3",
    "(Msun/h) (Mpc/h) km/s": "km Mpc solMass / (littleh2 s)",
    "km/s": "km / s",
    "Msun/yr": "solMass / yr",
}


def for_astropy(unit: str) -> str:
    """Spell a unit as files and tables have it. One that is not among ours is left as it is."""
    return _FOR_ASTROPY.get(unit, unit)


def for_people(unit: str) -> str:
    """Spell a unit as a figure shows it."""
    return next((plain for plain, stored in _FOR_ASTROPY.items() if stored == unit), unit)
