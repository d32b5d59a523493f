"""From a spec to runs to products, and back through the catalogue."""
