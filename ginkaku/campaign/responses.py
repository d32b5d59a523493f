"""The tasks that compare runs which differ only in delta_b."""

from collections.abc import Iterator, Mapping

from ginkaku.base.digests import SHORT, identity
from ginkaku.campaign.tasks import Task


def response_tasks(spectra: Mapping[float, list[Task]], tables: Task, delta_b_k: float | None) -> Iterator[Task]:
    """From each contrast's power tasks, in order of time. The products go to the run that is nearest to no contrast."""
    contrasts, nearest = sorted(spectra), min(sorted(spectra), key=abs)
    settings = {"delta_b": contrasts, "delta_b_k": delta_b_k}
    named = " ".join(f"{each:g}" for each in contrasts) + ("" if delta_b_k is None else f" at k = {delta_b_k:g}")
    for index, home in enumerate(spectra[nearest]):
        used = {f"power {place}": spectra[delta_b][index] for place, delta_b in enumerate(contrasts)}
        digest = identity("response", settings, {role: task.digest for role, task in used.items()})
        path = f"{home.folder}/response_{index:03d}-{digest[:SHORT]}.hdf5"
        yield Task(
            stage="response",
            target=path,
            products={path: digest},
            settings=settings,
            labels=home.labels | {"contrasts": named},
            needs=(tables, *used.values()),
            sources={"tables": tables.product},
            options={"spectra": [task.product for task in used.values()]},
        )
