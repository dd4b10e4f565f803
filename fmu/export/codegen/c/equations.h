/* The equations at one point in time: modes, algebraic variables, rates and assertions. */

/* Give each mode in k its present value. Returns the last mode that changed, or -1. */
static NOT_INLINED int update_modes(Plant* p, double t, const double* y, double* k, double* watched) {
    int changed = -1;
    if (!model.n_modes) return changed;
    call(p, model.watch, t, y, k, watched);
    for (int i = 0; i < model.n_modes; i++) {
        double now = isfinite(watched[i]) ? watched[i] : 0;
        if (now != k[FIRST_MODE + i]) changed = i;
        k[FIRST_MODE + i] = now;
    }
    if (changed >= 0 && p->state->n_pieces) pass_jumps(p, k);
    return changed;
}

static int mode_passes(void) { return model.n_modes + 20; }

/* [f; g]. A held `if h > 0 then sqrt(h)` is undefined just past its event: look at the other branch there. */
static NOT_INLINED void evaluate(Plant* p, double t, const double* y, double* result) {
    int n = model.nx + model.nz;
    call(p, model.equations, t, y, p->k, result);
    if (!model.n_modes || all_finite(result, n)) return;
    copy(p->probe_k, p->k, model.n_known);
    for (int pass = 0; pass < mode_passes() && update_modes(p, t, y, p->probe_k, p->probe_watched) >= 0; pass++) {}
    call(p, model.equations, t, y, p->probe_k, result);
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
    int n = model.nx + model.nz;
    const int *pattern = model.jacobian_pattern, *rows = pattern + 4 + n;
    (void)z, (void)shift;
    call(p, model.jacobian, p->state->time, p->probe, p->k, p->jacobian);
    for (int e = pattern[2 + model.nx]; e < pattern[2 + n]; e++)
        if (rows[e] >= model.nx) *result++ = p->jacobian[e];
}

static int solve_algebraics(Plant* p) { return !model.nz || newton_with_restarts(&p->algebraic, p->y + model.nx); }

static int no_algebraic_solution(Plant* p) {
    int worst = worst_equation(&p->algebraic, p->y + model.nx);
    return FAIL(p, "At time %.9g s no solution was found for %s. Check its equations and its start value.",
                p->state->time, model.names[model.nx + worst]);
}

/* Make modes and algebraic variables agree with the time, states, inputs, parameters and memories. */
static NOT_INLINED int settle_modes(Plant* p) {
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

static const double* watch(Plant* p) {
    if (!is_fresh(p, HAS_WATCH)) call(p, model.watch, p->state->time, p->y, p->k, p->watched);
    mark_fresh(p, HAS_WATCH);
    return p->watched;
}

static void report_assertion(Plant* p, const Assertion* assertion) {
    char text[1536];
    size_t length = 0;
    const double* number = p->numbers + assertion->first_number;
    call(p, model.numbers, p->state->time, p->y, p->k, p->numbers);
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

/* A warning is given the first time only. In the midst of an event, only those in a `when` count. */
static NOT_INLINED int check_assertions(Plant* p) {
    if (!model.n_assertions || is_fresh(p, HAS_CHECKED)) return 1;
    const double* holds = watch(p) + 2 * model.n_modes;
    for (int i = 0; i < model.n_assertions; i++) {
        if (holds[i] || p->warned[i] || (p->k[FLAG_EVENT] && !model.assertions[i].in_when)) continue;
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
