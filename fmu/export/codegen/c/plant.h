/* One running model: its values, their consistency, and its initialisation. */

#define HOMOTOPY_STEPS 16

typedef enum { INSTANTIATED, INITIALISING, RUNNING, IN_EVENT, TERMINATED, FAILED } Phase;

/* What is up to date. Each later flag is cleared with the earlier ones. */
enum {
    HAS_DERIVED = 1,
    HAS_MODES = 2,
    HAS_ALGEBRAICS = 4,
    HAS_RATES = 8,
    HAS_OUTPUTS = 16,
    HAS_LOCALS = 32,
    HAS_WATCH = 64,
    HAS_CHECKED = 128
};

/* All that get and set state must carry, followed in memory by y, k and the warnings already given. */
typedef struct {
    double time, tolerance, next_step, last_error;
    Phase phase;
    int fresh;
} State;

typedef struct {
    fmi2CallbackFunctions callbacks;
    fmi2Type interface;
    char* name;
    int warned_in_call;
    double* memory;
    size_t state_size;
    State* state;
    double *y, *k, *warned;
    double *rates, *outputs, *locals, *watched, *numbers, *jacobian, *unknowns, *fallback, *expanded, *work;
    double *probe, *probe_k, *probe_f, *probe_moved, *probe_watched;
    System algebraic, initial;
    struct casadi_ivp_prob problem;
    struct casadi_rosenbrock_prob method;
    struct casadi_ivp_data run;
    struct casadi_rosenbrock_data stages;
} Plant;

static void report(Plant* p, fmi2Status status, const char* format, ...) {
    char text[2048], escaped[2 * sizeof text], *end = escaped;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    /* The logger takes a format, but not every importer expands it: pass the text itself. */
    for (const char* c = text; *c; c++) {
        if (*c == '%') *end++ = '%';
        *end++ = *c;
    }
    *end = 0;
    if (p->callbacks.logger)
        p->callbacks.logger(p->callbacks.componentEnvironment, p->name, status,
                            status == fmi2Error ? "logStatusError" : "logStatusWarning", escaped);
}

#define FAIL(p, ...) (report(p, fmi2Error, __VA_ARGS__), 0)

static int is_fresh(const Plant* p, int flag) { return p->state->fresh & flag; }
static void mark_fresh(Plant* p, int flag) { p->state->fresh |= flag; }
static void outdate(Plant* p, int from_flag) { p->state->fresh &= from_flag - 1; }

static void derive(Plant* p) {
    if (!is_fresh(p, HAS_DERIVED)) model.derive(p->state->time, p->y, p->k, p->k + model.first_derived, p->work);
    mark_fresh(p, HAS_DERIVED);
}

/* Give each mode in k its present value. Returns the last mode that changed, or -1. */
static int update_modes(Plant* p, double t, const double* y, double* k, double* watched) {
    int changed = -1;
    if (!model.n_modes) return changed;
    model.watch(t, y, k, watched, p->work);
    for (int i = 0; i < model.n_modes; i++) {
        double now = isfinite(watched[i]) ? watched[i] : 0;
        if (now != k[FIRST_MODE + i]) changed = i;
        k[FIRST_MODE + i] = now;
    }
    return changed;
}

static int mode_passes(void) { return model.n_modes + 20; }

/* [f; g]. A held `if h > 0 then sqrt(h)` is undefined just past its event: look at the other branch there. */
static void evaluate(Plant* p, double t, const double* y, double* result) {
    int n = model.nx + model.nz;
    model.equations(t, y, p->k, result, p->work);
    if (!model.n_modes || all_finite(result, n)) return;
    copy(p->probe_k, p->k, model.n_known);
    for (int pass = 0; pass < mode_passes() && update_modes(p, t, y, p->probe_k, p->probe_watched) >= 0; pass++) {}
    model.equations(t, y, p->probe_k, result, p->work);
}

static void algebraic_residuals(System* s, const double* z, double* result) {
    Plant* p = s->owner;
    copy(p->probe, p->y, model.nx);
    copy(p->probe + model.nx, z, model.nz);
    evaluate(p, p->state->time, p->probe, p->probe_f);
    copy(result, p->probe_f + model.nx, model.nz);
}

static void algebraic_jacobian(System* s, const double* z, double shift, double* result) {
    Plant* p = s->owner;
    (void)z, (void)shift;
    model.jacobian(p->state->time, p->probe, p->k, p->jacobian, p->work);
    copy(result, p->jacobian + p->problem.jac_off[IVP_ALG_Z], nonzeros(model.algebraic.matrix));
}

static int solve_algebraics(Plant* p) { return !model.nz || newton_with_restarts(&p->algebraic, p->y + model.nx); }

static int no_algebraic_solution(Plant* p) {
    int worst = worst_equation(&p->algebraic, p->y + model.nx);
    return FAIL(p, "At time %.9g s no solution was found for %s. Check its equations and its start value.",
                p->state->time, model.names[model.nx + worst]);
}

/* Make modes and algebraic variables agree with the time, states, inputs and parameters. */
static int iterate_event(Plant* p) {
    int changed = update_modes(p, p->state->time, p->y, p->k, p->watched);
    for (int pass = 0; pass < mode_passes(); pass++) {
        int solved = solve_algebraics(p);
        if (model.nz || changed >= 0) changed = update_modes(p, p->state->time, p->y, p->k, p->watched);
        if (changed >= 0) continue;
        if (!solved) return no_algebraic_solution(p);
        outdate(p, HAS_MODES);
        mark_fresh(p, HAS_MODES | HAS_ALGEBRAICS);
        return 1;
    }
    return FAIL(p, "At time %.9g s the condition at %s has no consistent value: each choice contradicts itself.",
                p->state->time, model.mode_places[changed]);
}

/* Set y and the solved parameters from the unknowns of the initialisation, with the modes that suit them. */
static void expand(Plant* p, const double* w) {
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
    model.watch(p->state->time, p->y, p->k, p->watched, p->work);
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

static int check_assertions(Plant* p);

static int initialise(Plant* p) {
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

/* Bring y and k up to date. Between events, model exchange leaves the modes alone. */
static int refresh(Plant* p) {
    if (is_fresh(p, HAS_ALGEBRAICS)) return 1;
    if (p->state->phase <= INITIALISING) return initialise(p);
    derive(p);
    if (p->interface == fmi2CoSimulation || p->state->phase == IN_EVENT) return iterate_event(p);
    if (!solve_algebraics(p)) return no_algebraic_solution(p);
    mark_fresh(p, HAS_ALGEBRAICS);
    return 1;
}

static const double* watch(Plant* p) {
    if (!is_fresh(p, HAS_WATCH)) model.watch(p->state->time, p->y, p->k, p->watched, p->work);
    mark_fresh(p, HAS_WATCH);
    return p->watched;
}

static void report_assertion(Plant* p, const Assertion* assertion) {
    char text[1536];
    size_t length = 0;
    const double* number = p->numbers + assertion->first_number;
    model.numbers(p->state->time, p->y, p->k, p->numbers, p->work);
    for (const char* c = assertion->message; *c && length < sizeof text - 32; c++) {
        if (*c == '\1')
            length += (size_t)snprintf(text + length, 32, "%.6g", *number++);
        else
            text[length++] = *c;
    }
    text[length] = 0;
    report(p, assertion->fatal ? fmi2Error : fmi2Warning, "%s (assertion at %s, time %.9g s)", text,
           assertion->place, p->state->time);
}

/* A warning is given the first time only. */
static int check_assertions(Plant* p) {
    if (!model.n_assertions || is_fresh(p, HAS_CHECKED)) return 1;
    const double* holds = watch(p) + 2 * model.n_modes;
    for (int i = 0; i < model.n_assertions; i++) {
        if (holds[i] || p->warned[i]) continue;
        report_assertion(p, &model.assertions[i]);
        if (model.assertions[i].fatal) return 0;
        p->warned[i] = p->warned_in_call = 1;
    }
    mark_fresh(p, HAS_CHECKED);
    return 1;
}

static const double* rates(Plant* p) {
    if (!is_fresh(p, HAS_RATES)) evaluate(p, p->state->time, p->y, p->rates);
    mark_fresh(p, HAS_RATES);
    return p->rates;
}

static double value_of(Plant* p, const Variable* variable) {
    int i = variable->index;
    switch (variable->origin) {
    case FROM_KNOWN: return p->k[i];
    case FROM_STATE: return p->y[i] * model.scales[i];
    case FROM_RATE: return rates(p)[i] * model.scales[i];
    case FROM_OUTPUT:
        if (!is_fresh(p, HAS_OUTPUTS)) model.outputs(p->state->time, p->y, p->k, p->outputs, p->work);
        mark_fresh(p, HAS_OUTPUTS);
        return p->outputs[i];
    default:
        if (!is_fresh(p, HAS_LOCALS)) model.locals(p->state->time, p->y, p->k, p->locals, p->work);
        mark_fresh(p, HAS_LOCALS);
        return p->locals[i];
    }
}

static void restore_defaults(Plant* p) {
    memset(p->state, 0, p->state_size);
    copy(p->k, model.defaults, model.first_derived);
    p->state->tolerance = DEFAULT_TOLERANCE;
    p->state->last_error = 1;
}

static void lay_out(Plant* p, Arena* arena) {
    int n = model.nx + model.nz, n_watched = 2 * model.n_modes + model.n_assertions;
    p->state = (State*)take(arena, (sizeof(State) + sizeof(double) - 1) / sizeof(double));
    p->y = take(arena, n);
    p->k = take(arena, model.n_known);
    p->warned = take(arena, model.n_assertions);
    p->state_size = arena->used * sizeof(double);

    p->rates = take(arena, n);
    p->outputs = take(arena, model.n_outputs);
    p->locals = take(arena, model.n_locals);
    p->watched = take(arena, n_watched);
    p->numbers = take(arena, model.n_numbers);
    p->jacobian = take(arena, p->problem.nnz_jac);
    p->unknowns = take(arena, model.n_initial);
    p->fallback = take(arena, model.n_initial);
    p->expanded = take(arena, n + model.n_solved);
    p->work = take(arena, model.n_work);
    p->probe = take(arena, n);
    p->probe_k = take(arena, model.n_known);
    p->probe_f = take(arena, n);
    p->probe_moved = take(arena, n);
    p->probe_watched = take(arena, n_watched);
    p->algebraic = (System){.n = model.nz, .pattern = &model.algebraic, .owner = p,
                            .residuals = algebraic_residuals, .jacobian = algebraic_jacobian};
    p->initial = (System){.n = model.n_initial, .pattern = &model.initial, .owner = p,
                          .residuals = initial_residuals, .jacobian = initial_jacobian};
    system_lay_out(&p->algebraic, arena);
    system_lay_out(&p->initial, arena);
}
