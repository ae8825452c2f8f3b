"""What a result came from, as JSON holds it."""

from typing import Any

import numpy as np

from ..inputs.table import Table
from .outputs import Outputs

#: The version of what is saved.
FORMAT = 1


def provenance(result: Outputs) -> dict[str, Any]:
    """Return the model, the scheme and, as `settings`, the arguments of `simulate` or `sweep`."""
    signature = result.signature
    return {
        "epigen_format": FORMAT, "epigen_version": signature.version, "model": signature.model,
        "model_text": signature.text, "scheme": result.scheme, "scheme_text": signature.scheme_text,
        "settings": _as_json(result.settings),
    }  # fmt: skip


def _as_json(value: Any) -> Any:
    if isinstance(value, Table):
        value = {"x": value.x, "y": value.y, "kind": value.kind}
    if isinstance(value, dict):
        return {name: _as_json(part) for name, part in value.items()}
    return list(map(_as_json, value)) if isinstance(value, list) else np.asarray(value).tolist()
