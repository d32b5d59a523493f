"""Cosmological parameters, and the linear-theory tables that CLASS makes from them."""
