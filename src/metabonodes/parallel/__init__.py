"""Per-sample work on threads, on separate processes or on a Dask cluster, with the same results from each.

Results come in the order of the items, and only a few are computed ahead, so memory does not grow with their number.
The function and the items must be picklable (a module-level function, or a `functools.partial` of one).
"""

from metabonodes.parallel.mapping import Workers, map_in_processes, map_in_threads, map_where_it_pays
from metabonodes.parallel.outcome import Failure

__all__ = ["Failure", "Workers", "map_in_processes", "map_in_threads", "map_where_it_pays"]
