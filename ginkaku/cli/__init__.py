"""The ginkaku command."""
