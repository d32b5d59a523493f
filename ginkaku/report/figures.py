"""A campaign's figures, as its kinds declare them."""

from matplotlib.figure import Figure

from ginkaku.campaign.reading.catalogue import Catalogue
from ginkaku.files.atomic import atomic
from ginkaku.files.orders import Job, function_named


def run(job: Job) -> None:
    figure: Figure = function_named(job.settings["function"])(
        Catalogue(job.results, spec=job.order.options["spec"]), job.settings["kind"]
    )
    with atomic(job.out) as draft:
        figure.savefig(draft, format="png", dpi=110)
