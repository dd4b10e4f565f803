/* What the generated model gives the FMI shell.
 *
 * A model is der(x) = f(t, y, k), 0 = g(t, y, k) with y = [x; z], each element divided by its scale.
 * The vector k holds what is constant during a step: the flags below, then modes, settable values,
 * solved parameters, and terms derived from those.
 */
#ifndef THERMOLOOP_MODEL_H
#define THERMOLOOP_MODEL_H

#include <math.h>

enum { FLAG_INITIAL, FLAG_HOMOTOPY, FLAG_SHIFT, FIRST_MODE };
enum { N_JACOBIAN_BLOCKS = 9 };

typedef void Kernel(double t, const double* y, const double* k, double* result, double* work);

/* A sparse square matrix in CasADi's compressed column form, with its symbolic QR factorisation. */
typedef struct {
    const int *matrix, *v, *r, *row_order, *column_order;
} Pattern;

typedef enum { FROM_KNOWN, FROM_STATE, FROM_RATE, FROM_OUTPUT, FROM_LOCAL } Origin;
typedef enum { READ_ONLY, START_VALUE, PARAMETER, INPUT } Access;
typedef enum { REAL, INTEGER, BOOLEAN } Type;

typedef struct {
    const char* name;
    Type type;
    Origin origin;
    int index; /* in its origin */
    Access access;
    int slot; /* in k, if it can be set */
} Variable;

typedef struct {
    const char* place;
    const char* message; /* each \1 stands for the next of its numbers */
    int first_number;
    int fatal;
} Assertion;

typedef struct {
    const char* guid;
    int nx, nz, n_exposed_states, n_known, n_modes, n_outputs, n_locals, n_variables, n_assertions, n_numbers;
    int first_solved, n_solved, first_derived, n_work;
    const double *defaults, *scales;
    const char *const *names, *const *mode_places; /* names are those of y */
    const Variable* variables;                     /* by value reference */
    const Assertion* assertions;

    Kernel* derive;   /* the derived terms of k */
    Kernel* equations; /* [f; g] */
    Kernel* jacobian; /* of [f; g; nothing] by x, by z and by t: nine blocks */
    Kernel* watch;    /* [present value of each mode; its margin; whether each assertion holds] */
    Kernel *outputs, *locals, *numbers;
    const int* const* blocks;
    const int* iteration_map; /* where the four blocks of f and g by x and z, then the diagonal, go */
    Pattern iteration, algebraic;

    /* Initialisation solves for n_initial unknowns, which take the place of y in these kernels. */
    int n_initial, uses_homotopy;
    const double *initial_low, *initial_high;
    const char* const* initial_places;
    Kernel *guess, *initial_residuals, *initial_jacobian;
    Kernel* expand; /* [y; solved parameters] */
    Pattern initial;
} Model;

extern const Model model;

#endif
