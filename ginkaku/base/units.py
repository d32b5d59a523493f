"""Constants in the package's units: comoving Mpc/h, Msun/h and km/s (see docs/conventions.md)."""

HUBBLE = 100.0  # H_0 in km/s per Mpc/h
CRITICAL_DENSITY = 2.77536627e11  # 3 H_0^2 / (8 pi G) in Msun/h per (Mpc/h)^3
LIGHT_SPEED = 299_792.458  # km/s
