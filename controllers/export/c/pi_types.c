typedef struct {
    int output, move;        /* an input that has only feedforward has the output -1 */
    int first_point, points; /* in AT, GAIN and INTEGRAL_TIME: its schedule, or one point */
    double tracking_time;    /* 0 for two thirds of the integral time */
} Loop;

typedef struct {
    int output, reading; /* its source: this output's set point, or with -1 this slot */
    int move;
    int first_delayed, delayed; /* in delay_lines */
    double gain, direct, following;
} Path;

typedef struct {
    int output, lower;
    int first_limit, limits; /* in LIMIT_AHEAD: the slots of the limit within the lead time */
    double clearance;
} CheapSide;
