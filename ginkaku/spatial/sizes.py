"""Mesh sizes. Planning a campaign needs them, so this module imports nothing heavy."""


def good_size(least: int) -> int:
    """The smallest mesh side from `least` on with no prime factor above 7, which is what FFTW does well."""
    side = max(least, 1)
    while (2 * 3 * 5 * 7) ** 32 % side:
        side += 1
    return side
