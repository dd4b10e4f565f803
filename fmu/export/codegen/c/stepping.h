/* Co-simulation: drive CasADi's Rosenbrock integrator, and stop it at events and failed assertions. */

#define MAX_STEPS 10000000L /* in one communication step */
#define MAX_CLOSE_EVENTS 1000
#define MAX_TINY_STEPS 2000
#define EVENT_PROBES 4 /* points in each step at which conditions are looked at */

static void describe_problem(Plant* p) {
    struct casadi_ivp_prob* problem = &p->problem;
    struct casadi_rosenbrock_prob* method = &p->method;
    rosenbrock_coefficients(problem, method);
    problem->nx1 = problem->nx_err = model.nx;
    problem->nz1 = problem->nz_err = model.nz;
    problem->max_num_steps = INT_MAX;
    for (int i = 0; i < N_JACOBIAN_BLOCKS; i++) problem->sp_jac[i] = model.blocks[i];
    casadi_ivp_setup(problem);

    method->ivp = problem;
    method->iter_map = model.iteration_map;
    method->sp_iter = model.iteration.matrix;
    method->sp_iter_v = model.iteration.v;
    method->sp_iter_r = model.iteration.r;
    method->iter_prinv = model.iteration.row_order;
    method->iter_pc = model.iteration.column_order;
    method->sp_alg_v = model.algebraic.v;
    method->sp_alg_r = model.algebraic.r;
    method->alg_prinv = model.algebraic.row_order;
    method->alg_pc = model.algebraic.column_order;
    casadi_rosenbrock_setup(method);
}

static NOT_INLINED void lay_out_integrator(Plant* p, Arena* arena) {
    int unused = 0, size = 0;
    casadi_ivp_work(&p->problem, &unused, &unused, &unused, &size);
    casadi_rosenbrock_work(&p->method, &unused, &unused, &unused, &size);
    double* work = take(arena, size);
    if (!work) return;
    p->run.prob = &p->problem;
    p->stages.prob = &p->method;
    casadi_ivp_set_work(&p->run, NULL, NULL, NULL, &work);
    casadi_rosenbrock_set_work(&p->stages, NULL, NULL, NULL, &work);
    p->run.pause = 1; /* return after each step */
}

/* The Jacobian, with secants in place of derivatives that are of no use. */
static void integrator_jacobian(Plant* p, double t, const double* y, double* result) {
    const int* offsets = p->problem.jac_off;
    int n = model.nx + model.nz, have_base = 0;
    call(p, model.jacobian, t, y, p->k, result);
    int finite = all_finite(result, p->problem.nnz_jac);
    for (int j = finite ? model.nx : 0; j < (finite ? n : n + 1); j++) {
        int f = j < model.nx ? IVP_ODE_X : j < n ? IVP_ODE_Z : IVP_ODE_T, g = f + 1;
        int column = j < model.nx ? j : j < n ? j - model.nx : 0;
        if (!is_degenerate(model.blocks[f], result + offsets[f], column, 0) &&
            !is_degenerate(model.blocks[g], result + offsets[g], column, g == IVP_ALG_Z))
            continue;
        if (!have_base++) evaluate(p, t, y, p->probe_f);
        double distance = nudge(j < n ? y[j] : t);
        copy(p->probe, y, n);
        if (j < n) p->probe[j] += distance;
        evaluate(p, j < n ? t : t + distance, p->probe, p->probe_moved);
        set_secants(model.blocks[f], result + offsets[f], column, p->probe_f, p->probe_moved, distance);
        set_secants(model.blocks[g], result + offsets[g], column, p->probe_f + model.nx,
                    p->probe_moved + model.nx, distance);
    }
}

static NOT_INLINED void restart_integrator(Plant* p, double end) {
    struct casadi_ivp_data* run = &p->run;
    p->problem.reltol = p->state->tolerance;
    p->problem.abstol = p->state->tolerance * ABSOLUTE_TOLERANCE_RATIO;
    copy(run->y, p->y, model.nx + model.nz);
    casadi_ivp_reset(run, p->state->time, NULL, 1);
    run->h_next = p->state->next_step;
    run->err_prev = p->state->last_error;
    run->reset = p->stages.init_pending = 0; /* the algebraic variables are consistent already */
    casadi_ivp_advance(run, end, end, 0);
}

static int take_step(Plant* p) {
    struct casadi_ivp_data* run = &p->run;
    while (casadi_rosenbrock(run, &p->stages)) {
        if (run->task == IVP_EVAL_RHS)
            evaluate(p, run->t_arg, run->y_arg, run->res);
        else if (run->task == IVP_EVAL_JAC)
            integrator_jacobian(p, run->t_arg, run->y_arg, run->jac);
        else
            casadi_ivp_control(run);
    }
    return run->status == IVP_SUCCESS;
}

/* Move to a time inside the last step. */
static void move_to(Plant* p, double t) {
    if (t == p->run.t)
        copy(p->y, p->run.y, model.nx + model.nz);
    else
        casadi_ivp_interpolate(&p->run, t, p->y);
    p->state->time = t;
    outdate(p, HAS_MODES);
}

static int outdated_mode(Plant* p) {
    const double* margins = watch(p) + model.n_modes;
    for (int i = 0; i < model.n_modes; i++)
        if (margins[i] < 0) return i;
    return -1;
}

static NOT_INLINED int must_stop_at(Plant* p, double t) {
    move_to(p, t);
    if (outdated_mode(p) >= 0) return 1;
    for (int i = 0; i < model.n_assertions; i++)
        if (!p->watched[2 * model.n_modes + i] && model.assertions[i].fatal) return 1;
    if (model.n_held == model.n_discrete) return 0;
    updates(p);
    return changed_memory(p, model.n_held) >= 0;
}

/* Move to the first event or failed assertion in the last step, or else to its end. Returns which. */
static int move_to_event(Plant* p) {
    double before = p->run.t0, after = before;
    int probes = model.n_modes || model.n_discrete ? EVENT_PROBES : 1, found = 0;
    for (int i = 1; i <= probes && !found; i++) {
        before = after;
        after = i == probes ? p->run.t : p->run.t0 + (p->run.t - p->run.t0) * i / probes;
        found = must_stop_at(p, after);
    }
    if (!found) return 0;
    for (int i = 0; i < 64; i++) {
        double middle = before + (after - before) / 2;
        if (middle <= before || middle >= after) break;
        *(must_stop_at(p, middle) ? &after : &before) = middle;
    }
    move_to(p, after);
    return 1;
}

static int integration_failed(Plant* p) {
    int n = model.nx + model.nz, fastest = 0;
    const double* f = rates(p);
    int bad = first_not_finite(f, n);
    if (bad >= 0)
        return FAIL(p, "At time %.9g s the equation of %s gives no finite number. Look for a division by zero, "
                       "or a root or logarithm of a negative number.", p->state->time, model.names[bad]);
    for (int i = 0; i < model.nx; i++)
        if (fabs(f[i]) / (fabs(p->y[i]) + 1e-12) > fabs(f[fastest]) / (fabs(p->y[fastest]) + 1e-12)) fastest = i;
    return FAIL(p, "At time %.9g s the solver cannot go on: the solution grows without bound, or leaves the "
                   "range where its equations hold. %s = %.6g is changing fastest.",
                p->state->time, model.names[fastest], p->y[fastest] * model.scales[fastest]);
}

/* Where an algebraic variable jumps or has an infinite slope, as q in q*abs(q) = dp at flow reversal, no step
 * passes the error test. Cross the point with an Euler step so short that the states hardly move. */
static int cross_singularity(Plant* p, double length, double end) {
    const double* f = rates(p);
    for (int i = 0; i < model.nx; i++) length = fmin(length, 1e-4 * (fabs(p->y[i]) + 1) / fabs(f[i]));
    double t = fmin(p->state->time + length, end);
    if (t <= p->state->time || !all_finite(f, model.nx)) return integration_failed(p);
    for (int i = 0; i < model.nx; i++) p->y[i] += (t - p->state->time) * f[i];
    p->state->time = t;
    p->state->next_step = length;
    return iterate_event(p);
}

/* Where the integrator must halt next: at the end, at a time event, or for the sake of a delay. */
static double next_halt(Plant* p, double end) {
    double now = p->state->time, halt = p->state->next_event < end - instant(end) ? p->state->next_event : end;
    if (!model.n_delays) return halt;
    double step = step_within_history(p, halt - now);
    return now + step * (1 + 1e-9) + 4 * instant(halt) < halt ? now + step : halt;
}

/* One step. It is shortened while a delay shrinks so fast that the step has outrun the history. */
static int take_step_within_history(Plant* p) {
    while (take_step(p) && all_finite(p->run.y, model.nx + model.nz)) {
        if (!model.n_delays || !outruns_history(p, p->run.t, p->run.y)) return 1;
        restart_integrator(p, p->run.t0 + (p->run.t - p->run.t0) / 2);
    }
    return 0;
}

static int advance(Plant* p, double end) {
    double span = end - p->state->time, last_event = -INFINITY, last_crossing = -INFINITY, crossing = 0;
    double shortest_crossing = 1e-9 * fmin(span, 1) + 1e-14 * fabs(end);
    int close_events = 0, tiny_steps = 0, must_restart = 1;
    if (!refresh(p) || !check_assertions(p)) return 0;
    for (long steps = 0; p->state->time < end; steps++) {
        double halt = next_halt(p, end);
        if (must_restart || halt != p->run.t_stop) restart_integrator(p, halt);
        int failed = !take_step_within_history(p);
        tiny_steps = p->run.h < 1e-10 * fmin(span, 1) + 1e-15 * fabs(end) ? tiny_steps + 1 : 0;
        if (steps > MAX_STEPS) return integration_failed(p);
        if (failed || tiny_steps > MAX_TINY_STEPS) {
            crossing = p->state->time - last_crossing < 10 * crossing ? 2 * crossing : shortest_crossing;
            last_crossing = p->state->time;
            tiny_steps = 0;
            if (!model.nz || crossing > 1e4 * shortest_crossing) return integration_failed(p);
            if (!cross_singularity(p, crossing, halt) || !check_assertions(p)) return 0;
            must_restart = 1;
            continue;
        }
        p->state->next_step = p->run.h_next;
        p->state->last_error = p->run.err_prev;
        int stopped = move_to_event(p), mode = stopped ? outdated_mode(p) : -1;
        if (model.n_delays && !record_step(p, move_to)) return 0;
        must_restart = stopped || is_due(p, p->state->next_event);
        if (must_restart || p->state->time >= end) remember(p, model.n_discrete); /* their left limits */
        if (must_restart) {
            close_events = p->state->time - last_event < 1e-6 * fmin(span, 1) ? close_events + 1 : 0;
            last_event = p->state->time;
            if (close_events > MAX_CLOSE_EVENTS && mode >= 0)
                return FAIL(p, "At time %.9g s the condition at %s switches back and forth without end. "
                               "Smooth the switch.", p->state->time, model.mode_places[mode]);
            if (!iterate_event(p)) return 0;
        }
        p->state->ticked_until = fmax(p->state->ticked_until, p->state->time);
        if (!check_assertions(p)) return 0;
    }
    return 1;
}
