"""Work on a Dask cluster."""

import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

from metabonodes import __version__
from metabonodes.errors import UserError, name_some
from metabonodes.parallel.outcome import Failure, attempt

_CONNECT_TIMEOUT_S = 10
_AHEAD_PER_THREAD = 4  # hides the round trips to the scheduler


@contextmanager
def cluster_pool(function: Callable, scheduler: str) -> Iterator[tuple[Callable[[Any], Future], int]]:
    """Dask gives the items of a worker that dies to another one."""
    with _connect(scheduler) as client:
        _check_workers(client, scheduler)
        under_way = set()  # Dask cancels a task whose future is dropped

        def submit(item: Any) -> Future:
            outcome: Future = Future()
            # Wrapped in a class of ours, so that Dask does not look for tasks and keys inside the item.
            remote = client.submit(_Task(function, item), key=f"metabonodes-{uuid.uuid4().hex}")
            under_way.add(remote)
            outcome.add_done_callback(lambda _: under_way.discard(remote))
            remote.add_done_callback(lambda done: _settle(outcome, done, scheduler))
            return outcome

        yield submit, _AHEAD_PER_THREAD * sum(client.nthreads().values())


class _Task:
    def __init__(self, function: Callable, item: Any) -> None:
        self._function, self._item = function, item

    def __call__(self) -> Any:
        return attempt(self._function, self._item)


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise UserError(
            "The setting 'Dask scheduler' needs Dask. Install the extra 'cluster' of Metabonodes, or clear the setting."
        ) from None
    try:
        return Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UserError(
            f"No Dask scheduler answers at '{scheduler}'. Check the address (tcp://host:8786), or clear the setting."
        ) from error


def _installed_version() -> str:
    return __version__


def _check_workers(client: Any, scheduler: str) -> None:
    try:
        client.wait_for_workers(1, timeout=_CONNECT_TIMEOUT_S)
    except TimeoutError:
        raise UserError(f"The Dask scheduler at '{scheduler}' has no workers. Start some with 'dask worker'.") from None
    versions = client.run(_installed_version, on_error="return")
    if others := [worker for worker, version in versions.items() if version != __version__]:
        raise UserError(
            f"The Dask workers {name_some(others)} do not have Metabonodes {__version__}. Install it there."
        )


def _settle(outcome: Future, remote: Any, scheduler: str) -> None:
    from distributed import KilledWorker

    try:
        outcome.set_result(remote.result())
    except KilledWorker:
        outcome.set_result(Failure("Each cluster worker that tried it died. The file may be damaged or too large."))
    except BaseException as error:  # Dask reports a lost scheduler as a cancellation
        lost = UserError(f"The connection to the Dask scheduler at '{scheduler}' was lost. Restart it and run again.")
        outcome.set_exception(error if remote.status == "error" else lost)
