"""What the terminal shows while nodes run."""

from collections.abc import Iterator
from contextlib import contextmanager

import click
from tqdm import tqdm

from metabonodes.progress import Progress
from metabonodes.workflow.model import Step
from metabonodes.workflow.runner import StepRun

_BAR = "{desc} {percentage:3.0f}% |{bar}| {elapsed}"


@contextmanager
def progress_bar(step: Step) -> Iterator[Progress]:
    """A bar that lasts as long as the step. It stays away when the output goes to a file."""
    with tqdm(total=100, desc=step.title, bar_format=_BAR, leave=False, disable=None, miniters=0) as bar:
        yield lambda share: bar.update(int(100 * share) - bar.n)


def print_outcome(run: StepRun) -> None:
    click.echo(f"{run.step.title:<34} {run.seconds:6.1f} s")
    for warning in run.warnings:
        click.echo(f"    Warning: {warning}")
