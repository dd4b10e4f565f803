/* The controller "$title", exported by ThermoLoop: its design as tables, and then its law. */
#include "$name.h"

#include <math.h>
#include <string.h>

#ifdef __FAST_MATH__
#error "This controller marks what is missing with NaN, so it cannot be compiled with -ffast-math."
#endif

typedef ${name}_state State;
typedef ${name}_memory Memory;

enum { INPUTS = ${NAME}_INPUTS, MOVES = ${NAME}_OUTPUTS };
enum { MISSING_READING = ${NAME}_MISSING_READING, FAILED_SOLVE = ${NAME}_FAILED_SOLVE };
enum { LEFT_OUT = -1, KEPT = -2 }; /* in STAND_IN, which otherwise names the input to take */

/* Tables name a value by its slot: an input's place, or -1, -2 and so on for those of CONSTANTS. */

typedef struct {
    double low, high, most; /* its range, and its largest change in a sample */
    double initial;
    int manual;                    /* a slot */
    int first_level, levels, dwell; /* in LEVELS; the dwell is in samples */
} Actuator;

typedef struct {
    int reading, setpoint, low, high; /* slots */
    int zone, limited;
    int first_rise, rises;            /* in RISE and RISE_ABOVE */
    double look_ahead, recovery;      /* samples */
    double following, keeping;        /* shares for each sample */
} Guard;
