"""The last stage of the three MS examples."""

from functools import partial

from metabonodes.workflow.model import Output, Workflow


def add_statistics(workflow: Workflow, finished: tuple[Output, Output]) -> None:
    """Logarithms and four analyses, to the right of all other steps."""
    column = max(step.cell[0] for step in workflow.steps) + 1
    add = partial(workflow.add, stage="Statistics")
    logs = add("transform", *finished, cell=(column, 1), label="log2").dataset
    add("pca", *logs, cell=(column + 1, 0), label="Overview, with QCs")
    add("volcano", *logs, cell=(column + 1, 1), label="What differs by group?")
    add("pls", *logs, cell=(column + 1, 2), label="Can groups be predicted?")
    add("hca", *logs, cell=(column + 1, 3), label="What moves together?")
