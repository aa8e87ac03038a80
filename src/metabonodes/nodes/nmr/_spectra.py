"""What the nodes that work along the chemical shift axis share."""

import pyarrow as pa

from metabonodes.errors import UserError
from metabonodes.tables import require_columns

KIMBLE = (
    "Verhoeven A, Giera M, Mayboroda OA. KIMBLE: a versatile visual NMR metabolomics workbench in KNIME. "
    "Anal Chim Acta 2018;1044:66-76."
)


def require_ppm(variables: pa.Schema) -> None:
    require_columns(variables, ["ppm"], "variables", "Connect NMR spectra, such as those of Import NMR.")


def require_points(variables: pa.Schema) -> None:
    """Refuse bins where whole spectra are needed."""
    require_ppm(variables)
    if "ppm_low" in variables.names:
        raise UserError("This node needs whole spectra, but the variables are bins. Place it before Integrate Bins.")
