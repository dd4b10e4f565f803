"""The CVode that FMPy ships, one internal step at a time.

FMPy's own wrapper integrates past time events, tells the FMU only of whole communication steps,
fails on a zero nominal value and never frees its matrices.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from ctypes import CFUNCTYPE, POINTER, byref, c_double, c_int, c_void_p, cast
from typing import Any

from fmpy import sundials
from fmpy.sundials.libraries import sundials_core, sundials_cvode

from fmu.runtime.instance import Failure

# (time, states, result) -> whether the FMU could evaluate it
Equations = Callable[[float, Any, Any], bool]

_ONE_STEP = 2
_ABSOLUTE = 1e-2  # the absolute tolerance, in relative tolerances of a state's nominal value
_data = CFUNCTYPE(POINTER(c_double), c_void_p)(("N_VGetArrayPointer", sundials_core))
_set_stop_time = CFUNCTYPE(c_int, c_void_p, c_double)(("CVodeSetStopTime", sundials_cvode))
_free_matrix, _free_solver, _free_context = (
    CFUNCTYPE(None, c_void_p)((name, sundials_core))
    for name in ("SUNMatDestroy", "SUNLinSolFree", "SUNContext_Free")
)
_Derivatives = CFUNCTYPE(c_int, c_double, c_void_p, c_void_p, c_void_p)
_Indicators = CFUNCTYPE(c_int, c_double, c_void_p, POINTER(c_double), c_void_p)


class CVode:
    """Variable-order BDF with root finding. Fill `states` and `nominals`, then `restart`."""

    def __init__(
        self, size: int, roots: int, derivatives: Equations, indicators: Equations, tolerance: float
    ) -> None:
        self._size, self._tolerance = size, tolerance
        self._raised: BaseException | None = None
        self.complaint = ""
        self._context = context = sundials.SUNContext()
        sundials.SUNContext_Create(sundials.SUN_COMM_NULL, byref(context))
        self._x, self._absolute = (sundials.N_VNew_Serial(size, context) for _ in range(2))
        self.states, self.nominals = _data(self._x), _data(self._absolute)
        for index in range(size):
            self.states[index], self.nominals[index] = 0.0, 1.0
        self._callbacks = (
            _Derivatives(lambda t, x, dx, _: self._evaluate(derivatives, t, x, _data(dx))),
            _Indicators(lambda t, x, z, _: self._evaluate(indicators, t, x, z)),
            sundials.SUNErrHandlerFn(self._complain),
        )
        CFUNCTYPE(c_int, c_void_p)(("SUNContext_ClearErrHandlers", sundials_core))(context)
        sundials.SUNContext_PushErrHandler(context, self._callbacks[2], None)
        self._memory = memory = sundials.CVodeCreate(sundials.CV_BDF, context)
        sundials.CVodeInit(memory, cast(self._callbacks[0], sundials.CVRhsFn), 0.0, self._x)
        sundials.CVodeRootInit(memory, roots, cast(self._callbacks[1], sundials.CVRootFn))
        sundials.CVodeSetNoInactiveRootWarn(memory)
        self._matrix = sundials.SUNDenseMatrix(size, size, context)
        if not self._matrix:
            raise Failure(f"there is not enough memory to integrate {size:,} states")
        self._solver = sundials.SUNLinSol_Dense(self._x, self._matrix, context)
        sundials.CVodeSetLinearSolver(memory, self._solver, self._matrix)
        self._reached = c_double()

    def restart(self, time: float) -> None:
        """Forget the past, after a discontinuity. This uses up `nominals`."""
        for index, nominal in enumerate(self.nominals[: self._size]):
            scale = abs(nominal) if 0 < abs(nominal) < math.inf else 1.0
            self.nominals[index] = _ABSOLUTE * self._tolerance * scale
        sundials.CVodeReInit(self._memory, time, self._x)
        sundials.CVodeSVtolerances(self._memory, self._tolerance, self._absolute)

    def step(self, limit: float) -> tuple[float, bool] | None:
        """Take one step, not past `limit`: the time reached and whether it is a root. None if it fails."""
        flag = _set_stop_time(self._memory, limit)
        if flag >= 0:
            flag = sundials.CVode(self._memory, limit, self._x, byref(self._reached), _ONE_STEP)
        if self._raised is not None:
            raise self._raised
        return None if flag < 0 else (self._reached.value, flag == sundials.CV_ROOT_RETURN)

    def close(self) -> None:
        sundials.CVodeFree(byref(c_void_p(self._memory)))
        _free_solver(self._solver)
        _free_matrix(self._matrix)
        sundials.N_VDestroy_Serial(self._x)
        sundials.N_VDestroy_Serial(self._absolute)
        _free_context(byref(self._context))

    def _evaluate(self, equations: Equations, time: float, x: int, result: Any) -> int:
        try:
            return 0 if equations(time, _data(x), result) else 1  # 1: try a shorter step
        except BaseException as error:  # Ctrl-C too: ctypes would print it and go on
            self._raised = error
            return -1

    def _complain(self, _line: int, _function: bytes, _file: bytes, message: bytes, *_: object) -> None:
        self.complaint = (message or b"").decode(errors="replace").rstrip(".")
