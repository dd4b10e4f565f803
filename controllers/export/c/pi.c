/* ---- PI control: u = gain (e + integral of e / integral_time) + feedforward ---- */

/* A zone whose input costs money is held just inside its cheap limit, at its tightest in the lead time. */
static double inside_limit(const State *s, const CheapSide *side)
{
    double limit = side->lower ? -INFINITY : INFINITY;
    for (int i = side->first_limit; i < side->first_limit + side->limits; i++)
        limit = side->lower ? fmax(limit, value(s, LIMIT_AHEAD[i])) : fmin(limit, value(s, LIMIT_AHEAD[i]));
    return side->lower ? limit + side->clearance : limit - side->clearance;
}

/* A delay and a lead-lag. It answers changes from its first reading, and holds through a missing one. */
static double feedforward(Memory *m, int i, double reading)
{
    const Path *path = &PATHS[i];
    double *line = m->delay_lines + path->first_delayed;
    if (!m->paths[i].has_origin) {
        m->paths[i].origin = reading;
        m->paths[i].has_origin = !isnan(reading);
    }
    const int before = m->paths[i].newest, now = m->paths[i].newest = (before + 1) % path->delayed;
    line[now] = isnan(reading) ? line[before] : reading - m->paths[i].origin;
    const double change = line[(now + 1) % path->delayed];
    const double output = path->direct * change + (1 - path->direct) * m->paths[i].lagged;
    m->paths[i].lagged += path->following * (change - m->paths[i].lagged);
    return path->gain * output;
}

/* Interpolated between the points, and held beyond them. */
static double scheduled(const Loop *loop, const double *table, double at)
{
    const int last = loop->first_point + loop->points - 1;
    int i = loop->first_point;
    if (at <= AT[i]) return table[i];
    for (; i < last && i + 1 < POINTS; i++)
        if (at < AT[i + 1]) return (table[i + 1] - table[i]) / (AT[i + 1] - AT[i]) * (at - AT[i]) + table[i];
    return table[last];
}

/* One loop, with anti-windup by back-calculation. Neither its start nor its first reading causes a bump. */
static double control(Memory *m, int i, double error, double ahead, double previous)
{
    const Loop *loop = &LOOPS[i];
    const Actuator *a = &ACTUATORS[loop->move];
    double *integral = &m->loops[i].integral, *move = &m->loops[i].move;
    if (!m->loops[i].running) {
        *move = previous;
        *integral = previous - ahead;
        m->loops[i].running = 1;
        m->loops[i].has_error = 0;
        m->loops[i].error = 0;
    }
    const double gain = scheduled(loop, GAIN, *integral + ahead);
    const double integral_time = scheduled(loop, INTEGRAL_TIME, *integral + ahead);
    const double tracking_time = loop->tracking_time > 0 ? loop->tracking_time : integral_time * 2 / 3;
    if (!isnan(error)) {
        const int pressed = *move == (gain * error < 0 ? a->low : a->high); /* so there is no bump to avoid */
        if (!m->loops[i].has_error && !pressed) *integral -= gain * error;
        m->loops[i].has_error = 1;
        m->loops[i].error = error;
    }
    const double wanted = *integral + ahead + gain * m->loops[i].error;
    *move = within(within(wanted, *move - a->most, *move + a->most), a->low, a->high);
    if (!isnan(error))
        *integral += gain * ${NAME}_SAMPLE_TIME / integral_time * error
                     + fmin(${NAME}_SAMPLE_TIME / tracking_time, 1) * (*move - wanted);
    return *move;
}

static int close_to(double a, double b)
{
    return fabs(a - b) <= 1e-9 * fmax(fabs(a), fabs(b));
}

/* Switches between the two levels around the wanted value, so that their mean is that value. */
static double modulated(Memory *m, int j, double wanted, double previous)
{
    const Actuator *a = &ACTUATORS[j];
    double low = LEVELS[a->first_level], high = low, level = previous;
    for (int i = 1; i < a->levels && (i == 1 || high < wanted); i++) {
        low = high;
        high = LEVELS[a->first_level + i];
    }
    if (m->modulators[j].wait > 0) m->modulators[j].wait--;
    if (m->modulators[j].wait == 0) {
        level = wanted + m->modulators[j].owed / a->dwell > (low + high) / 2 ? high : low;
        if (close_to(wanted, low) || close_to(wanted, high))
            level = fabs(high - wanted) < fabs(low - wanted) ? high : low;
        if (level != previous) m->modulators[j].wait = a->dwell;
    }
    const double most = 2 * a->dwell * (high - low);
    m->modulators[j].owed = within(m->modulators[j].owed + wanted - level, -most, most);
    return level;
}

/* `moves` comes in as the last ones, or in manual as the operator's, which it then leaves alone. */
static int decide(State *s, int manual, double *moves)
{
    Memory *m = &s->law;
    double setpoints[CONTROLLED], ahead[MOVES] = {0};
    int status = 0;
    for (int i = 0; i < CONTROLLED; i++) setpoints[i] = clipped(s, i, given_setpoint(s, i));
    for (int i = 0; i < CHEAP_SIDE_COUNT; i++) setpoints[CHEAP_SIDES[i].output] = inside_limit(s, &CHEAP_SIDES[i]);
    for (int i = 0; i < PATH_COUNT; i++) {
        const Path *path = &PATHS[i];
        ahead[path->move] += feedforward(m, i, path->output < 0 ? value(s, path->reading) : setpoints[path->output]);
    }
    for (int i = 0; i < LOOP_COUNT; i++) {
        const int output = LOOPS[i].output, j = LOOPS[i].move;
        const double last = m->loops[i].move;
        const int limited = m->loops[i].running && (last == ACTUATORS[j].low || last == ACTUATORS[j].high);
        double error = 0;
        if (output >= 0) error = guarded(s, output, setpoints[output], limited) - value(s, GUARDS[output].reading);
        if (isnan(error)) status = MISSING_READING;
        if (manual)
            m->loops[i].running = 0; /* so it starts afresh from the operator's last move */
        else
            moves[j] = control(m, i, error, ahead[j], moves[j]);
    }
    for (int j = 0; j < MOVES; j++) {
        if (!ACTUATORS[j].levels) continue;
        if (!manual) {
            moves[j] = modulated(m, j, moves[j], s->moves[j]);
            continue;
        }
        m->modulators[j].owed = 0;
        if (m->modulators[j].wait > 0) m->modulators[j].wait--;
        if (moves[j] != s->moves[j]) m->modulators[j].wait = ACTUATORS[j].dwell;
    }
    return status;
}
