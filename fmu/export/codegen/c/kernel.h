/* What generated kernels use besides math.h. */
#include "model.h"

#ifdef _MSC_VER
#define restrict __restrict
#endif

static inline double square(double x) { return x * x; }
static inline double sign(double x) { return x < 0 ? -1 : x > 0 ? 1 : x; }

/* Unlike fmin and fmax, these pass a NaN on, so that max(sqrt(-1), 0) is noticed. With a constant y, each
 * is one instruction. */
static inline double smaller(double x, double y) { return y < x || y != y ? y : x; }
static inline double larger(double x, double y) { return y > x || y != y ? y : x; }
