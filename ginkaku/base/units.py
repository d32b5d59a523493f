"""Constants in the package's units: comoving Mpc/h, Msun/h and km/s (see docs/conventions.md)."""

import math

HUBBLE = 100.0  # H_0 in km/s per Mpc/h
CRITICAL_DENSITY = 2.77536627e11  # 3 H_0^2 / (8 pi G) in Msun/h per (Mpc/h)^3
GRAVITY = 3 * HUBBLE**2 / (8 * math.pi * CRITICAL_DENSITY)  # G in (km/s)^2 Mpc/h per Msun/h
LIGHT_SPEED = 299_792.458  # km/s
