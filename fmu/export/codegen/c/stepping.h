/* Co-simulation: take the solver's steps, and stop at events and failed assertions. */

#define MAX_STEPS 10000000L /* in one communication step */
#define MAX_CLOSE_EVENTS 1000
#define MAX_TINY_STEPS 2000
#define EVENT_PROBES 4 /* points in each step at which conditions are looked at */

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
    double start = p->step.start, end = p->step.end, before = start, after = start;
    int probes = model.n_modes || model.n_discrete ? EVENT_PROBES : 1, found = 0;
    for (int i = 1; i <= probes && !found; i++) {
        before = after;
        after = i == probes ? end : start + (end - start) * i / probes;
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

/* Where the solver must halt next: at the end, at a time event, or for the sake of a delay. */
static double next_halt(Plant* p, double end) {
    double now = p->state->time, halt = p->state->next_event < end - instant(end) ? p->state->next_event : end;
    if (!model.n_delays) return halt;
    double step = step_within_history(p, halt - now);
    return now + step * (1 + 1e-9) + 4 * instant(halt) < halt ? now + step : halt;
}

/* One step. It is shortened while a delay shrinks so fast that the step has outrun the history. */
static int take_step_within_history(Plant* p, double halt) {
    const Step* s = &p->step;
    for (; take_step(p, halt); halt = s->start + (s->end - s->start) / 2)
        if (!model.n_delays || !outruns_history(p, s->end, s->end_y)) return 1;
    return 0;
}

static int advance(Plant* p, double end) {
    double span = end - p->state->time, last_event = -INFINITY, last_crossing = -INFINITY, crossing = 0;
    double shortest_crossing = 1e-9 * fmin(span, 1) + 1e-14 * fabs(end);
    int close_events = 0, tiny_steps = 0;
    if (!refresh(p) || !check_assertions(p)) return 0;
    for (long steps = 0; p->state->time < end; steps++) {
        double halt = next_halt(p, end);
        int failed = !take_step_within_history(p, halt);
        tiny_steps = p->step.length < 1e-10 * fmin(span, 1) + 1e-15 * fabs(end) ? tiny_steps + 1 : 0;
        if (steps > MAX_STEPS) return integration_failed(p);
        if (failed || tiny_steps > MAX_TINY_STEPS) {
            crossing = p->state->time - last_crossing < 10 * crossing ? 2 * crossing : shortest_crossing;
            last_crossing = p->state->time;
            tiny_steps = 0;
            if (!model.nz || crossing > 1e4 * shortest_crossing) return integration_failed(p);
            if (!cross_singularity(p, crossing, halt) || !check_assertions(p)) return 0;
            continue;
        }
        p->state->next_step = p->step.next_length;
        p->state->last_error = p->step.error;
        int stopped = move_to_event(p), mode = stopped ? outdated_mode(p) : -1;
        if (model.n_delays && !record_step(p, move_to)) return 0;
        int at_event = stopped || is_due(p, p->state->next_event);
        if (at_event || p->state->time >= end) remember(p, model.n_discrete); /* their left limits */
        if (at_event) {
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
