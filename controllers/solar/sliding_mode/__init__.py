"""Multi-model, fault-tolerant, sliding-mode predictive control (Lu and Dong 2017)."""

from controllers.solar.sliding_mode.controller import SlidingModeMPC

__all__ = ["SlidingModeMPC"]
