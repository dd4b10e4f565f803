/* The controller "$title", exported by ThermoLoop. It is C99 with no heap and no global state.
 *
 * Call ${name}_init once, and then ${name}_step every $step s.
 * Each call takes the readings of that instant, and gives the moves to hold until the next.
 */
#ifndef ${NAME}_H
#define ${NAME}_H

#ifdef __cplusplus
extern "C" {
#endif

#define ${NAME}_SAMPLE_TIME $step /* seconds */

/* An input that is NaN, or beyond +-$largest, is missing.
 * - A missing reading is left out, and the status says so.
 * - A missing set point, limit, price or target keeps its last value.
 * - A missing element of a preview takes the value before it, and the first takes the present value.
 * - A missing manual value holds that move.
 */
#define ${NAME}_MISSING $missing

enum { /* places in `in` */
$inputs
};

enum { /* places in `out` */
$outputs
};

enum { /* The status is the sum of those that apply, and 0 if all is well. */
    ${NAME}_MISSING_READING = 1,
    ${NAME}_FAILED_SOLVE = 2, /* the last plan is carried on, and after its end the moves hold */
    ${NAME}_IN_MANUAL = 4
};
$times
/* What follows is the controller's memory. It holds no pointer, so it may be copied or saved. */

typedef struct {
    double smoothed, held_error, shift;
} ${name}_guard;

$memory
typedef struct {
    int started;
    double values[${NAME}_INPUTS]; /* the inputs, with what is missing filled in */
    double moves[${NAME}_OUTPUTS];
    double references[$references]; /* the last readings that a limit on a rise refers to */
    ${name}_guard guards[$guards];
    ${name}_memory law;
} ${name}_state;

/* Forgets any earlier run. Unless `in` is NULL, it gets the study's first set points, limits, prices and
 * targets, with all readings and previews missing. */
void ${name}_init(${name}_state *state, double *in);

/* One sample. Returns the status. */
int ${name}_step(${name}_state *state, const double *in, double *out);

#ifdef __cplusplus
}
#endif

#endif
