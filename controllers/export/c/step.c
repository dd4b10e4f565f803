/* ---- The interface ---- */

static void take_inputs(State *s, const double *in)
{
    for (int i = 0; i < INPUTS; i++) {
        if (fabs(in[i]) < $largest)
            s->values[i] = in[i];
        else if (STAND_IN[i] != KEPT)
            s->values[i] = STAND_IN[i] == LEFT_OUT ? NAN : s->values[STAND_IN[i]];
    }
    for (int i = 0; i < RISES; i++)
        if (isfinite(value(s, RISE_ABOVE[i]))) s->references[i] = value(s, RISE_ABOVE[i]);
}

/* The operator is bound by the range and the levels, but not by the rate. */
static double manual_move(const State *s, int j)
{
    const Actuator *a = &ACTUATORS[j];
    const double wanted = value(s, a->manual);
    if (isnan(wanted)) return s->moves[j];
    double move = a->levels ? LEVELS[a->first_level] : within(wanted, a->low, a->high);
    for (int i = a->first_level; i < a->first_level + a->levels; i++)
        if (fabs(LEVELS[i] - wanted) < fabs(move - wanted)) move = LEVELS[i];
    return move;
}

void ${name}_init(${name}_state *s, double *in)
{
    memset(s, 0, sizeof *s);
    memcpy(s->values, START, sizeof s->values);
    if (in) memcpy(in, START, sizeof s->values);
    for (int j = 0; j < MOVES; j++) s->moves[j] = ACTUATORS[j].initial;
    for (int i = 0; i < RISES; i++) s->references[i] = INFINITY;
    for (int i = 0; i < CONTROLLED; i++) s->guards[i].smoothed = NAN;
}

int ${name}_step(${name}_state *s, const double *in, double *out)
{
    double moves[MOVES];
    take_inputs(s, in);
    const int manual = value(s, MANUAL) != 0;
    for (int j = 0; j < MOVES; j++) moves[j] = manual ? manual_move(s, j) : s->moves[j];
    if (!s->started) memcpy(s->moves, moves, sizeof moves); /* the plant has been resting on them */
    const int status = decide(s, manual, moves);
    for (int j = 0; j < MOVES; j++) out[j] = s->moves[j] = moves[j];
    s->started = 1;
    return manual ? status + ${NAME}_IN_MANUAL : status;
}
