typedef struct {
    int output, place; /* a previewed set point that has limits, and where it is in `known` */
    int first_limit;   /* in LOW_AHEAD and HIGH_AHEAD, which have a slot for each instant */
} LimitedPreview;
