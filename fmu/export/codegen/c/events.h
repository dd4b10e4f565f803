/* Event iteration, by section 8.6 and appendix B of the Modelica Language Specification. */

#define EXTRA_EVENT_PASSES 1000 /* beyond one for each memory */

static const double* updates(Plant* p) {
    call(p, model.updates, p->state->time, p->y, p->k, p->updates);
    return p->updates;
}

/* The last discrete memory, from `first` on, that is not what `updates` gave, or -1. */
static int changed_memory(const Plant* p, int first) {
    for (int i = model.n_discrete - 1; i >= first; i--) {
        double now = p->updates[i], before = p->k[model.first_memory + i];
        double noise = i < model.n_held ? 0 : 1e-12 * fabs(now); /* a watched one may come from an iteration */
        if (fabs(now - before) > noise || isnan(now) != isnan(before)) return i;
    }
    return -1;
}

/* pre(v) := v, from this memory on. */
static void remember(Plant* p, int first) {
    if (first < model.n_memories) copy(p->k + model.first_memory + first, updates(p) + first, model.n_memories - first);
}

/* The first tick of a sampler after `ticked_until`, from what `schedule` gave. */
static double next_tick(const Plant* p, int sampler) {
    const double* arguments = p->schedule + model.n_times + 2 * sampler;
    double start = arguments[0], interval = arguments[1], after = p->state->ticked_until;
    if (!(interval > 0)) return NEVER; /* which an assertion reports */
    double count = fmax(floor((after - start) / interval), 0);
    if (start + count * interval <= after) count++;
    if (start + count * interval <= after) count++;
    return start + count * interval;
}

static int is_due(const Plant* p, double t) { return t <= p->state->time + instant(p->state->time); }

static int start_ticks(Plant* p) {
    int any = 0;
    if (model.n_samplers) call(p, model.schedule, p->state->time, p->y, p->k, p->schedule);
    for (int i = 0; i < model.n_samplers; i++) any |= (int)(p->k[model.first_tick + i] = is_due(p, next_tick(p, i)));
    p->state->ticked_until = fmax(p->state->ticked_until, p->state->time + instant(p->state->time));
    return any;
}

static NOT_INLINED void plan_next_event(Plant* p) {
    double next = NEVER;
    call(p, model.schedule, p->state->time, p->y, p->k, p->schedule);
    for (int i = 0; i < model.n_times; i++)
        if (p->schedule[i] < next && !is_due(p, p->schedule[i])) next = p->schedule[i];
    for (int i = 0; i < model.n_samplers; i++) next = fmin(next, next_tick(p, i));
    p->state->next_event = next;
}

static int reset_states(Plant* p) {
    int any = 0;
    for (int i = 0; i < model.n_resets; i++) {
        const double* reset = p->updates + model.n_memories + 2 * i;
        if (!reset[0]) continue;
        p->y[model.reset_states[i]] = reset[1] / model.scales[model.reset_states[i]];
        any = p->state->states_were_reset = 1;
    }
    return any;
}

/* Solve, set pre(v) := v, and repeat until nothing changes. A tick lasts for the first pass. */
static int settle_memories(Plant* p) {
    int ticking = start_ticks(p), changed = 0;
    for (int pass = 0; pass < model.n_memories + EXTRA_EVENT_PASSES; pass++) {
        if (!settle_modes(p) || !check_assertions(p)) return 0;
        updates(p);
        changed = changed_memory(p, 0);
        copy(p->k + model.first_memory, p->updates, model.n_memories);
        if (!reset_states(p) && changed < 0 && !ticking) return 1;
        for (int i = 0; i < model.n_samplers; i++) p->k[model.first_tick + i] = ticking = 0;
    }
    return FAIL(p, "At time %.9g s an event does not end: the value at %s changes again and again.", p->state->time,
                model.memory_places[changed < 0 ? 0 : changed]);
}

/* Model exchange tells of its steps only the ends, so these are kept. */
static void keep_end_of_history(Plant* p) {
    if (p->interface != fmi2ModelExchange) return;
    copy(p->past_y, p->y, model.nx + model.nz);
    copy(p->past_rates, rates(p), model.nx);
}

/* Let all happen that the present time, states, inputs and parameters call for. */
static NOT_INLINED int iterate_event(Plant* p) {
    if (model.n_memories || model.n_samplers) {
        p->k[FLAG_EVENT] = 1;
        int settled = settle_memories(p);
        p->k[FLAG_EVENT] = 0;
        if (!settled) return 0;
    } else if (!settle_modes(p)) {
        return 0;
    }
    if (model.n_delays && !record_jumps(p)) return 0;
    outdate(p, HAS_RATES);
    if (model.n_delays) keep_end_of_history(p);
    if (model.n_times || model.n_samplers) plan_next_event(p);
    return 1;
}
