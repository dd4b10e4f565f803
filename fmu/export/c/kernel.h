/* The operations that generated kernels use besides those of math.h. */
#include "model.h"

#define casadi_inf INFINITY
#define casadi_nan NAN
#define casadi_fabs fabs
#define casadi_log1p log1p
#define casadi_expm1 expm1
#define casadi_hypot hypot
#define casadi_sq(x) ((x) * (x))
#define casadi_sign(x) ((x) < 0 ? -1. : (x) > 0 ? 1. : (x))

/* Unlike fmin and fmax, these pass a NaN on, so that max(sqrt(-1), 0) is noticed. */
#define casadi_fmin(x, y) ((x) < (y) || (x) != (x) ? (x) : (y))
#define casadi_fmax(x, y) ((x) > (y) || (x) != (x) ? (x) : (y))
