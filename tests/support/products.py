"""Make a product as its command does, in this process."""

from ginkaku.campaign.kinds import PRODUCTS
from ginkaku.cli.products import make_files
from ginkaku.files.snapshot_headers import NOTHING_GIVEN


def make(comm, kind, out, settings=None, **paths):
    """`out` is a path, or one for each table. The `paths` of the inputs go by role."""
    make_files(
        comm, PRODUCTS[kind], paths, out if isinstance(out, dict) else {kind: out}, settings or {}, NOTHING_GIVEN
    )
