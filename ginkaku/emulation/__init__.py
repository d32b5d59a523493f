"""Emulators: from the curves of a design's runs to a prediction, with its error, anywhere in the design."""
