"""Which rows of a product are within their tolerance of the true prediction, and why the others are not."""
