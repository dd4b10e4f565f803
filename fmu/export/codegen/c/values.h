/* The values that an importer reads, computed when they are asked for. */

/* Bring y and k up to date. Between events, model exchange leaves the modes alone. */
static NOT_INLINED int refresh(Plant* p) {
    if (is_fresh(p, HAS_ALGEBRAICS)) return 1;
    if (p->state->phase <= INITIALISING) return initialise(p);
    derive(p);
    if (p->interface == fmi2CoSimulation || p->state->phase == IN_EVENT) return iterate_event(p);
    if (!solve_algebraics(p)) return no_algebraic_solution(p);
    mark_fresh(p, HAS_ALGEBRAICS);
    return 1;
}

static double value_of(Plant* p, const Variable* variable) {
    int i = variable->index;
    switch (variable->origin) {
    case FROM_KNOWN: return p->k[i];
    case FROM_STATE: return p->y[i] * model.scales[i];
    case FROM_RATE: return rates(p)[i] * model.scales[i];
    case FROM_OUTPUT:
        if (!is_fresh(p, HAS_OUTPUTS)) call(p, model.outputs, p->state->time, p->y, p->k, p->outputs);
        mark_fresh(p, HAS_OUTPUTS);
        return p->outputs[i];
    default:
        if (!is_fresh(p, HAS_LOCALS)) call(p, model.locals, p->state->time, p->y, p->k, p->locals);
        mark_fresh(p, HAS_LOCALS);
        return p->locals[i];
    }
}
