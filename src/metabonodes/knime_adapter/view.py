"""A node's view as KNIME shows it."""

import json
from collections.abc import Sequence
from typing import Any

import knime.extension as knext
from knime.api.views import KNIME_UI_EXT_SERVICE_JS

from metabonodes.views.page import read_asset, view_page
from metabonodes.views.view import View, message_view


def to_knime_view(view: View | None, title: str, notes: Sequence[str], row_ids: dict[str, str]) -> Any:
    """The page, with the script that shares its selected samples with KNIME's other views."""
    pairs = json.dumps([*row_ids.items()]).replace("<", "\\u003c")
    script = f"{KNIME_UI_EXT_SERVICE_JS}\n;const ROW_IDS = new Map({pairs});\n{read_asset('knime_selection.js')}"
    return knext.view_html(view_page(view or message_view("There is nothing to draw."), title, notes, script))
