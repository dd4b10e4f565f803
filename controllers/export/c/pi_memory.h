typedef struct {
    struct {
        int running, has_error;
        double integral, error, move;
    } loops[$LOOPS];
    struct {
        int has_origin, newest;
        double origin, lagged;
    } paths[$PATHS];
    struct {
        int wait;
        double owed;
    } modulators[${NAME}_OUTPUTS];
    double delay_lines[$DELAYED];
} ${name}_memory;
