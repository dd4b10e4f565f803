/* What the generated model gives the FMI shell.
 *
 * A model is der(x) = f(t, y, k), 0 = g(t, y, k) with y = [x; z], each element divided by its scale.
 * The vector k holds the flags below, the modes, the ticks of `sample`, what each delay reads from the
 * history, the memories of `pre`, solved parameters, settable values, and terms derived from the last two.
 */
#ifndef THERMOLOOP_MODEL_H
#define THERMOLOOP_MODEL_H

#include <math.h>

#ifdef _MSC_VER /* it saves seconds of compiling */
#define NOT_INLINED __declspec(noinline)
#else
#define NOT_INLINED __attribute__((noinline))
#endif

#define NEVER 1e300     /* a time, with which sums stay finite */
#define INSTANT 0x1p-46 /* times this close, relative to their size, are the same: 3*0.1 is 0.3 */

enum { FLAG_INITIAL, FLAG_HOMOTOPY, FLAG_SHIFT, FLAG_EVENT, FIRST_MODE };

typedef void Kernel(double t, const double* y, const double* k, double* result, double* work);

/* A sparse square matrix in CasADi's compressed column form, with its symbolic QR factorisation. */
typedef struct {
    const int *matrix, *v, *r, *row_order, *column_order;
} Pattern;

typedef struct {
    int row, column, entry;
} Substitution;

/* The rows of L and U together, in the order of elimination. */
typedef struct {
    const int *starts, *pivots; /* of each row, among the entries */
    const int* columns;         /* of each entry, as an index of y */
    const int* ranks;           /* of each index of y, in the order of elimination */
    const int* places;          /* of the Jacobian's nonzeros, among the entries */
    const Substitution *forward, *backward; /* L's entries and U's, so that neighbours seldom wait for each other */
    int n_forward, n_backward;
} Elimination;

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
    int in_when;
} Assertion;

typedef struct {
    const char* place;
    int first_mode; /* of two: it has reached the next jump of its source, or gone back before the last */
    double scale;   /* of its source */
} Delay;

/* A delay's slots in k. Its value is among what the initialisation solves for. */
enum { DELAY_SLOPE, DELAY_MOMENT, DELAY_SINCE, DELAY_UNTIL, DELAY_SLOTS };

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
    Kernel* jacobian; /* of [f; g] by [y; t] */
    Kernel* watch;    /* [present value of each mode; its margin; whether each assertion holds] */
    Kernel *outputs, *locals, *numbers;
    const int* jacobian_pattern;  /* it has each state's diagonal entry */
    Pattern iteration, algebraic; /* of [f; g] by y, and of g by z */
    Elimination elimination;      /* of `iteration` */

    /* The memories come in three groups: held between events, discrete but to be watched, and continuous. */
    int first_memory, n_memories, n_held, n_discrete, n_resets, first_tick, n_samplers, n_times;
    const char* const* memory_places;
    const int* reset_states;
    Kernel* updates;  /* [the present value of each memory; whether each reset fires, and its value] */
    Kernel* schedule; /* [times at which modes may switch; the start and the interval of each sampler] */

    int n_delays, first_delay, first_delayed_value;
    int delay_passes; /* more than 1 if the length of one delay depends on another */
    const Delay* delays;
    Kernel* delay_lengths; /* [each length; each longest] */
    Kernel* delay_sources;

    /* Initialisation solves for n_initial unknowns, which take the place of y in these kernels. */
    int n_initial, uses_homotopy;
    const double *initial_low, *initial_high;
    const char* const* initial_places;
    Kernel *guess, *initial_residuals, *initial_jacobian;
    Kernel* expand; /* [y; memories; values of delays; solved parameters] */
    Pattern initial;
} Model;

extern const Model model;

#endif
