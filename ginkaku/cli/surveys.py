"""The commands that measure what surveys observe, in any snapshot."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ginkaku.cli.failures import on_all_ranks
from ginkaku.cli.halos import Changes, HalosFile, ItsHalos, ItsShapes, Tables
from ginkaku.cli.outputs import Product, out_option
from ginkaku.cli.samples import Samples, with_samples
from ginkaku.cli.snapshots import Header, Ranks, SnapshotFile, Threads, given_header, settings_of

Matter = Annotated[Path, Argument(metavar="SNAPSHOT", help="A snapshot of any code, or a `ginkaku subsample` of it.")]


def subsample(
    snapshot: SnapshotFile,
    out: Product,
    changes: Changes = None,
    tables: Tables = None,
    header: Header = None,
    ranks: Ranks = None,
    threads: Threads = None,
) -> None:
    """Keep a share of a snapshot's particles, chosen by their IDs. --set fraction=0.1 says how many."""
    with on_all_ranks(ranks, threads) as comm:
        from ginkaku.clustering.survey_settings import SubsampleSettings
        from ginkaku.stages.subsample import make_subsample

        settings = SubsampleSettings.parse(settings_of(changes), "subsample")
        make_subsample(comm, snapshot, out, settings, tables, given=given_header(header))


def galaxies(
    catalogue: HalosFile,
    out: Product,
    sample: Samples = None,
    occupation: Annotated[Path | None, out_option("Write their numbers by halo mass too.")] = None,
    ranks: Ranks = None,
    threads: Threads = None,
) -> None:
    """Draw galaxies from an occupation model: --sample logM_min=13.1,sigma_logM=0.4,logM_1=14.2,alpha=1,kappa=0.5."""
    with on_all_ranks(ranks, threads) as comm:
        from ginkaku.clustering.survey_settings import GalaxySettings
        from ginkaku.stages.galaxies import make_galaxies

        settings = GalaxySettings.parse(with_samples(sample, None, catalogue), "galaxies")
        make_galaxies(comm, catalogue, {"galaxies": out} | ({"occupation": occupation} if occupation else {}), settings)


def multipoles(
    snapshot: Matter,
    out: Product,
    halos: Annotated[Path | None, Option(metavar="FILE", help="Its haloes. Without them there is only cb-cb.")] = None,
    sample: Samples = None,
    changes: Changes = None,
    tables: Tables = None,
    header: Header = None,
    ranks: Ranks = None,
    threads: Threads = None,
) -> None:
    """Measure P0, P2 and P4 in redshift space. --set takes the keys of a spec's `multipoles`."""
    with on_all_ranks(ranks, threads) as comm:
        from ginkaku.clustering.survey_settings import MultipoleSettings
        from ginkaku.stages.surveys import Observed, make_multipoles

        settings = MultipoleSettings.parse(with_samples(sample, changes, halos), "multipoles")
        observed = Observed(comm, "multipoles", out, halos)
        make_multipoles(observed, observed.matter(snapshot, given_header(header), tables), settings)


def correlation_multipoles(
    catalogue: HalosFile,
    out: Product,
    sample: Samples = None,
    changes: Changes = None,
    ranks: Ranks = None,
    threads: Threads = None,
) -> None:
    """Measure xi0, xi2 and xi4 of samples. --set takes the keys of a spec's `correlation_multipoles`."""
    with on_all_ranks(ranks, threads) as comm:
        from ginkaku.clustering.survey_settings import CorrelationMultipoleSettings
        from ginkaku.stages.surveys import Observed, make_correlation_multipoles

        keys = with_samples(sample, changes, catalogue)
        settings = CorrelationMultipoleSettings.parse(keys, "correlation_multipoles")
        make_correlation_multipoles(Observed(comm, "correlation_multipoles", out, catalogue), settings)


def projected(
    snapshot: Matter,
    halos: ItsHalos,
    out: Product,
    sample: Samples = None,
    changes: Changes = None,
    header: Header = None,
    ranks: Ranks = None,
    threads: Threads = None,
) -> None:
    """Measure wp and Delta Sigma of samples. --set takes the keys of a spec's `projected`."""
    with on_all_ranks(ranks, threads) as comm:
        from ginkaku.clustering.survey_settings import ProjectedSettings
        from ginkaku.stages.surveys import Observed, make_projected

        settings = ProjectedSettings.parse(with_samples(sample, changes, halos), "projected")
        observed = Observed(comm, "projected", out, halos)
        make_projected(observed, observed.matter(snapshot, given_header(header)), settings)


def alignment_power(
    snapshot: Matter,
    halos: ItsHalos,
    shapes: ItsShapes,
    out: Product,
    sample: Samples = None,
    changes: Changes = None,
    header: Header = None,
    ranks: Ranks = None,
    threads: Threads = None,
) -> None:
    """Measure the delta-E, EE and BB spectra of halo shapes. --set takes the keys of a spec's `alignment_power`."""
    with on_all_ranks(ranks, threads) as comm:
        from ginkaku.clustering.survey_settings import AlignmentPowerSettings
        from ginkaku.stages.surveys import Observed, make_alignment_power

        settings = AlignmentPowerSettings.parse(with_samples(sample, changes, halos), "alignment_power")
        observed = Observed(comm, "alignment_power", out, halos)
        make_alignment_power(observed, observed.matter(snapshot, given_header(header)), shapes, settings)
