/* ---- Predictive control: estimate, optimise, and apply the first move ---- */

/* An output with no reading is NaN. Anything else that is missing keeps its last value. */
static void note(Memory *m, int i, double x)
{
    if (i < OUTPUTS || !isnan(x)) m->known[i] = (x - OFFSET[i]) / SCALE[i];
}

/* Fills `known`, and returns whether it had every reading. */
static int read_sample(State *s)
{
    Memory *m = &s->law;
    double setpoints[CONTROLLED];
    int complete = 1;
    for (int i = 0; i < KNOWN; i++) {
        if (i >= AT_R && i < AT_R + CONTROLLED) continue;
        const double x = i >= AT_U && i < AT_D ? s->moves[i - AT_U] : value(s, SOURCE[i]);
        if (isnan(x)) complete = 0;
        note(m, i, x);
    }
    const int pinned = WATCHES_LIMITS && all_pinned(m->known + AT_U);
    for (int i = 0; i < CONTROLLED; i++) {
        setpoints[i] = guarded(s, i, given_setpoint(s, i), pinned);
        note(m, AT_R + i, setpoints[i]);
    }
    /* Future set points keep within the limits of their times, and are held back as the present one is. */
    for (int i = 0; i < LIMITED_PREVIEW_COUNT; i++) {
        const LimitedPreview *each = &LIMITED_PREVIEWS[i];
        const int y = each->output;
        for (int k = 0; k < INSTANTS; k++) {
            const double low = value(s, LOW_AHEAD[each->first_limit + k]);
            const double high = value(s, HIGH_AHEAD[each->first_limit + k]);
            const double setpoint = clipped_to(s, y, value(s, SOURCE[each->place + k]), low, high);
            note(m, each->place + k, setpoint + setpoints[y] - clipped(s, y, given_setpoint(s, y)));
        }
    }
    return complete;
}

/* Where the inputs should come to rest: as near their targets as the set points allow. */
static void find_targets(Memory *m)
{
    const Program program = PROGRAM(TARGET, m->target_reals, m->target_integers);
    double change[MOVES] = {0};
    solve(&program, m->given, change);
    for (int j = 0; j < MOVES; j++) m->given[AT_TARGETS + j] = m->known[AT_U + j] + change[j];
}

/* Scales the prices so that the dearest input costs PRICE_WEIGHT. Where there are set points, an input pays only
 * its reduced cost, which depends on which inputs are free to hold them. */
static void weigh_prices(Memory *m)
{
    double *prices = m->given + AT_PRICES, dearest = 0;
    int free_inputs = 0;
    evaluate(AFFINE(PRICE), PRICES, m->given, prices);
    for (int j = 0; j < MOVES && HAS_SETPOINTS; j++) free_inputs |= !limit_side(j, m->known[AT_U + j]) << j;
    for (int at = 0; at < PRICES; at += MOVES + OUTPUTS) {
        double *row = prices + at, total[MOVES];
        for (int j = 0; j < MOVES; j++) {
            total[j] = row[j] + dot(LASTING_GAIN + j * OUTPUTS, row + MOVES, OUTPUTS);
            dearest = fmax(dearest, fabs(total[j]));
        }
        for (int j = 0; j < MOVES + OUTPUTS && HAS_SETPOINTS; j++)
            row[j] = j < MOVES ? dot(REDUCTIONS + (free_inputs * MOVES + j) * MOVES, total, MOVES) : 0;
    }
    for (int i = 0; i < PRICES; i++) prices[i] *= dearest > 0 ? PRICE_WEIGHT / dearest : 0;
}

/* `moves` comes in as the last ones, or in manual as the operator's, which it then leaves alone. */
static int decide(State *s, int manual, double *moves)
{
    Memory *m = &s->law;
    int status = read_sample(s) ? 0 : MISSING_READING;
    if (!s->started) start_filter(m);
    update_filter(m);
    if (manual) {
        m->age = BLOCK_ENDS[BLOCKS - 1]; /* the last plan is void */
        return status;
    }

    memcpy(m->given + STATES, m->known + OUTPUTS, (KNOWN - OUTPUTS) * sizeof(double));
    if (HAS_TARGETS) find_targets(m);
    if (HAS_PRICES) weigh_prices(m);
    const Program program = PROGRAM(PLAN, m->plan_reals, m->plan_integers);
    if (solve(&program, m->given, m->plan)) {
        m->age = 0;
    } else {
        status += FAILED_SOLVE;
        if (m->age < BLOCK_ENDS[BLOCKS - 1]) m->age++;
    }

    /* A move is made in equal parts at each sample of its block. */
    for (int block = 0, start = 0; block < BLOCKS; start = BLOCK_ENDS[block++]) {
        if (m->age < start || m->age >= BLOCK_ENDS[block]) continue;
        for (int j = 0; j < MOVES; j++) {
            const Actuator *a = &ACTUATORS[j];
            const double change = m->plan[block * MOVES + j] * (SCALE[AT_U + j] / (BLOCK_ENDS[block] - start));
            moves[j] = within(moves[j] + within(change, -a->most, a->most), a->low, a->high);
        }
    }
    return status;
}
