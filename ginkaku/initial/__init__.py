"""Initial conditions: the random field and Lagrangian perturbation theory."""
