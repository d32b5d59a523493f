"""The TreePM force: a mesh for the long range, trees for the short range."""
