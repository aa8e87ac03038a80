"""The settings shared by all nodes that work sample by sample."""

from dataclasses import dataclass

from metabonodes.nodes.settings import COMPUTING_SECTION, integer, text
from metabonodes.parallel import Workers


@dataclass(frozen=True)
class ParallelSettings:
    """Inherit from this, and pass `settings.workers` to a map of `metabonodes.parallel`."""

    worker_count: int = integer(
        "Parallel workers",
        "How many samples are processed at once. Automatic is one for each processor core, up to 8. Lower it if "
        "memory runs short; the results are the same. A small study may use fewer, where more would gain nothing.",
        0,
        minimum=0,
        maximum=256,
        zero="automatic",
        section=COMPUTING_SECTION,
        advanced=True,
    )
    scheduler: str = text(
        "Dask scheduler",
        "Leave empty to work on this computer. To use a Dask cluster, give its address, such as `tcp://host:8786`. "
        "Its workers need this version of Metabonodes and must see the data under the same paths.",
        section=COMPUTING_SECTION,
        advanced=True,
    )

    @property
    def workers(self) -> Workers:
        return Workers(self.worker_count, self.scheduler.strip())
