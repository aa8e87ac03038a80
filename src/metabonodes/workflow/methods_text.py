"""A paragraph for a paper's methods section, from what really ran."""

import platform
from importlib import metadata

from metabonodes import __version__
from metabonodes.errors import counted
from metabonodes.workflow.counts import Count

_LIBRARIES = ("numpy", "scipy", "pandas", "pyarrow", "scikit-learn", "statsmodels", "nmrglue", "pyopenms", "plotly")


class MethodsText:
    """Collects the steps' sentences, and numbers their citations in order of appearance."""

    def __init__(self) -> None:
        self._sentences = [f"Data were processed with Metabonodes {__version__} (Python {platform.python_version()})."]
        self.references: list[str] = []

    @property
    def paragraph(self) -> str:
        return " ".join(self._sentences)

    def add(self, methods: str, citations: list[str], samples: Count, variables: Count) -> None:
        if not methods:
            return
        self.references += [citation for citation in dict.fromkeys(citations) if citation not in self.references]
        numbers = sorted({self.references.index(citation) + 1 for citation in citations})
        sentence = f"{methods.removesuffix('.')} [{', '.join(map(str, numbers))}]." if numbers else methods
        losses = [
            f"{count.dropped:,} of {counted(count.before or 0, noun)}"
            for noun, count in (("sample", samples), ("variable", variables))
            if count.dropped
        ]
        if losses:
            sentence += f" This step left out {' and '.join(losses)}."
        if sentence not in self._sentences:  # two branches may do the same
            self._sentences.append(sentence)


def software_versions() -> dict[str, str]:
    versions = {"Metabonodes": __version__, "Python": platform.python_version(), "System": platform.platform()}
    for library in _LIBRARIES:
        try:
            versions[library] = metadata.version(library)
        except metadata.PackageNotFoundError:
            versions[library] = "not installed"
    return versions
