/* The initial state. */

#define HOMOTOPY_STEPS 16

/* Set y and the solved part of k from the unknowns of the initialisation, with the modes that suit them. */
static NOT_INLINED void expand(Plant* p, const double* w) {
    int n = model.nx + model.nz, pass = 0;
    do {
        model.expand(p->state->time, w, p->k, p->expanded, p->work);
        copy(p->y, p->expanded, n);
        copy(p->k + model.first_solved, p->expanded + n, model.n_solved);
    } while (update_modes(p, p->state->time, p->y, p->k, p->watched) >= 0 && ++pass < mode_passes());
}

static void initial_residuals(System* s, const double* w, double* result) {
    Plant* p = s->owner;
    if (model.n_modes) expand(p, w);
    model.initial_residuals(p->state->time, w, p->k, result, p->work);
}

static void initial_jacobian(System* s, const double* w, double shift, double* result) {
    Plant* p = s->owner;
    p->k[FLAG_SHIFT] = shift;
    model.initial_jacobian(p->state->time, w, p->k, result, p->work);
}

static int follow_homotopy(System* s, double* w) {
    Plant* p = s->owner;
    int solved = model.uses_homotopy;
    for (int step = 0; step <= HOMOTOPY_STEPS && solved; step++) {
        p->k[FLAG_HOMOTOPY] = (double)step / HOMOTOPY_STEPS;
        solved = newton_with_restarts(s, w);
    }
    p->k[FLAG_HOMOTOPY] = 1;
    return solved;
}

/* Equations often have a second root with a negative temperature or flow. */
static int is_plausible(Plant* p, const double* w) {
    for (int i = 0; i < model.n_initial; i++)
        if (w[i] < model.initial_low[i] - 1e-8 || w[i] > model.initial_high[i] + 1e-8) return 0;
    expand(p, w);
    call(p, model.watch, p->state->time, p->y, p->k, p->watched);
    for (int i = 0; i < model.n_assertions; i++)
        if (model.assertions[i].fatal && !p->watched[2 * model.n_modes + i]) return 0;
    return 1;
}

static int solve_initial_system(Plant* p) {
    int (*const methods[])(System*, double*) = {follow_homotopy, newton, settle_in_pseudo_time,
                                                newton_with_restarts};
    int found = 0;
    for (size_t i = 0; i < sizeof methods / sizeof *methods; i++) {
        model.guess(p->state->time, p->y, p->k, p->unknowns, p->work);
        if (!methods[i](&p->initial, p->unknowns)) continue;
        if (is_plausible(p, p->unknowns)) return 1;
        if (!found++) copy(p->fallback, p->unknowns, model.n_initial);
    }
    if (found) copy(p->unknowns, p->fallback, model.n_initial);
    return found;
}

static NOT_INLINED int initialise(Plant* p) {
    if (model.n_initial && !solve_initial_system(p)) {
        int worst = worst_equation(&p->initial, p->unknowns);
        return FAIL(p, "No initial state was found: the equation at %s does not hold. Check that the initial "
                       "inputs allow a steady state, and give start values close to it.",
                    model.initial_places[worst]);
    }
    expand(p, p->unknowns);
    outdate(p, HAS_DERIVED);
    int bad = first_not_finite(p->y, model.nx + model.nz);
    if (bad >= 0) {
        if (!check_assertions(p)) return 0;
        return FAIL(p, "The initial value of %s is not a finite number. Check the initial inputs and the "
                       "parameters for a division by zero.", model.names[bad]);
    }
    derive(p);
    mark_fresh(p, HAS_MODES | HAS_ALGEBRAICS);
    return 1;
}

/* From here on `initial()` is false, and the first event is to come. */
static int end_initialisation(Plant* p) {
    remember(p, 0);
    p->k[FLAG_INITIAL] = 0;
    p->state->phase = p->interface == fmi2CoSimulation ? RUNNING : IN_EVENT;
    outdate(p, HAS_DERIVED);
    if (!begin_history(p)) return 0;
    if (model.n_samplers) { /* every pre(v) settles before the first tick, as in OpenModelica */
        p->state->ticked_until = p->state->time + instant(p->state->time);
        derive(p);
        if (!iterate_event(p)) return 0;
        outdate(p, HAS_DERIVED);
    }
    p->state->ticked_until = p->state->time - instant(p->state->time);
    return 1;
}
