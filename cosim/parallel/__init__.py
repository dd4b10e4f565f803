"""Independent work side by side, with the same results on any number of cores.

A command opens `worker_pool`. Within it, `side_by_side` and `once` share work with the pool's processes, at
any depth. Outside it, as in a sweep, which fills the cores itself, they do the work in turn.
"""

from cosim.parallel.pool import worker_pool
from cosim.parallel.sharing import Batch, CutShort, in_turn, is_waiting, once, side_by_side

__all__ = ["Batch", "CutShort", "in_turn", "is_waiting", "once", "side_by_side", "worker_pool"]
