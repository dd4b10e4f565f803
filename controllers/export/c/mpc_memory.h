typedef struct {
    double known[$KNOWN]; /* scaled: the outputs, last inputs, disturbances, set points and previews */
    double given[$GIVEN]; /* the estimate, all of `known` but the outputs, the targets and the prices */
    double last_disturbances[$DISTURBANCES];
    int varying; /* whether the filter's gain varies with time */
    double covariance[$COVARIANCES], trial[$COVARIANCES], product[$COVARIANCES];
    double plan[$PLANNED];
    int age; /* of the plan, in samples */
    /* The working sets and factors of the quadratic programs, which carry over to the next sample. */
    double plan_reals[$PLAN_REALS], target_reals[$TARGET_REALS];
    int plan_integers[$PLAN_INTEGERS], target_integers[$TARGET_INTEGERS];
} ${name}_memory;
