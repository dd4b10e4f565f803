"""Rumoca miscounts the equations of some valid models, and cannot count those that are withheld from it.

It does not count those of a partial model. The lowering counts them again.
"""

import json
from pathlib import Path

from fmu.export.frontend.rumoca_process import RumocaError, flat_json
from fmu.export.frontend.rumoca_tree import Node

_PARTIAL = "ThermoLoopPartial"


def load_unbalanced(entry: str, model: str) -> Node:
    """The flat tree of a model, whether or not it has as many equations as unknowns."""
    try:
        tree: Node = json.loads(flat_json(entry, model))
    except RumocaError as error:
        if "unbalanced model" not in str(error):
            raise
        file = Path(entry).with_stem(_PARTIAL)
        file.write_text(f"partial model {_PARTIAL} extends .{model}; end {_PARTIAL};", encoding="utf-8")
        try:
            tree = json.loads(flat_json(entry, _PARTIAL)) | {"is_partial": False}
        finally:
            file.unlink()
    return tree
