/* Model exchange: the importer integrates, and the history of the delays follows its steps. */

/* To a time between the end of the history and the present, on the cubic through the states and their rates. */
static void move_along_step(Plant* p, double t) {
    double length = p->step_end - p->step_start, share = (t - p->step_start) / length;
    for (int i = 0; i < model.nx + model.nz; i++) {
        double rise = p->present_y[i] - p->past_y[i], bend = 0;
        if (i < model.nx) bend = (1 - share) * (length * p->past_rates[i] - rise) - share * (length * p->present_rates[i] - rise);
        p->y[i] = t == p->step_end ? p->present_y[i] : p->past_y[i] + share * (rise + (1 - share) * bend);
    }
    p->state->time = t;
    outdate(p, HAS_MODES);
    if (t != p->step_end) solve_algebraics(p); /* where that fails, the straight line is the best at hand */
}

/* Bring the history up to the present. Some importers go back to an event after they have completed a step. */
static NOT_INLINED int complete_step(Plant* p) {
    if (!refresh(p)) return 0;
    if (!model.n_delays) return 1;
    p->step_start = p->state->history_end;
    p->step_end = p->state->time;
    if (p->step_end < p->step_start) {
        p->state->n_pieces = piece_at(p, p->step_end) + 1;
        p->state->history_end = p->step_end;
    }
    copy(p->present_y, p->y, model.nx + model.nz);
    copy(p->present_rates, rates(p), model.nx);
    if (!record_step(p, move_along_step) || !refresh(p)) return 0;
    keep_end_of_history(p);
    return 1;
}

/* The importer's steps stay within the history because an event is announced where it would end. */
static double event_to_announce(Plant* p) {
    double next = p->state->next_event, end = model.n_delays ? p->state->time + history_reach(p) : NEVER;
    return end * (1 + copysign(1e-12, end)) < next ? end : next;
}

static int needs_event(Plant* p) {
    if (outdated_mode(p) >= 0 || is_due(p, p->state->next_event)) return 1;
    if (model.n_delays && p->state->time + 2 * history_reach(p) < p->state->announced_event) return 1;
    if (!model.n_discrete) return 0;
    updates(p);
    return changed_memory(p, 0) >= 0;
}
