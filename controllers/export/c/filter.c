/* ---- The Kalman filter, on a model with integrating disturbances: z = [x; eta] ---- */

/* The side, -1 or 1, of the limit that a scaled input is on, or 0. */
static int limit_side(int j, double u)
{
    if (LOWEST[j] + AT_LIMIT < u && u < HIGHEST[j] - AT_LIMIT) return 0;
    return HIGHEST[j] - u < u - LOWEST[j] ? 1 : -1;
}

static int all_pinned(const double *u)
{
    for (int j = 0; j < MOVES; j++)
        if (!limit_side(j, u[j])) return 0;
    return 1;
}

/* The offset of input j that would have the effect of the eta in z. */
static double input_offset(int j, const double *z)
{
    return dot(AS_INPUT_OFFSETS + j * OUTPUTS, z + STATES - OUTPUTS, OUTPUTS);
}

/* As if the plant were at rest. An output that has no reading yet is taken to be at its set point. */
static void start_filter(Memory *m)
{
    double present[AT_R], *z = m->given;
    for (int i = 0; i < AT_R; i++)
        present[i] = !isnan(m->known[i]) ? m->known[i] : i < CONTROLLED ? m->known[AT_R + i] : 0;
    for (int i = 0; i < STATES; i++) z[i] = dot(AT_REST + i * AT_R, present, AT_R);
    for (int i = 0; i < DISTURBANCES; i++) m->last_disturbances[i] = m->known[AT_D + i];
    /* An offset at the start may as well be a plant that is still warming up. */
    memcpy(m->covariance, STEADY_COVARIANCE, sizeof m->covariance);
    for (int j = 0; j < MOVES; j++) {
        const double doubt = DOUBT * fmin(fabs(input_offset(j, z)), 1), *jump = RELEASE + j * STATES;
        for (int a = 0; a < STATES; a++)
            for (int b = 0; b < STATES; b++) m->covariance[a * STATES + b] += doubt * jump[a] * (doubt * jump[b]);
    }
    m->varying = 1;
}

/* While readings are missing, and until the covariance has recovered, they are taken in one by one. */
static void correct_varying(Memory *m, const double *innovation, int complete, double *correction)
{
    double *P = m->trial, spread[STATES], trace = 0;
    memcpy(P, m->varying ? m->covariance : STEADY_COVARIANCE, sizeof m->trial);
    for (int i = 0; i < OUTPUTS; i++) {
        const double *row = C + i * STATES;
        if (!isfinite(innovation[i])) continue;
        for (int a = 0; a < STATES; a++) spread[a] = dot(P + a * STATES, row, STATES);
        const double variance = dot(row, spread, STATES) + SENSOR_NOISE[i];
        const double error = innovation[i] - dot(row, correction, STATES);
        for (int a = 0; a < STATES; a++) {
            const double gain = spread[a] / variance;
            correction[a] += gain * error;
            for (int b = 0; b < STATES; b++) P[a * STATES + b] -= gain * spread[b];
        }
    }
    for (int pass = 0; pass < 2; pass++) { /* A P A', by way of A P' */
        const double *from = pass ? m->product : P;
        double *to = pass ? P : m->product;
        for (int a = 0; a < STATES; a++)
            for (int b = 0; b < STATES; b++) to[a * STATES + b] = dot(A + a * STATES, from + b * STATES, STATES);
    }
    for (int a = 0; a < STATES; a++) {
        for (int b = 0; b <= a; b++) {
            const double mean = (P[a * STATES + b] + P[b * STATES + a]) / 2;
            P[a * STATES + b] = P[b * STATES + a] = mean + PROCESS_NOISE[a * STATES + b];
        }
        trace += P[a * STATES + a];
    }
    if (complete || trace < OVERFLOWING_TRACE) { /* an unstable mode that nobody sees would overflow it */
        m->varying = !(complete && trace < SETTLED_TRACE);
        memcpy(m->covariance, P, sizeof m->covariance);
    }
}

static void update_filter(Memory *m)
{
    const double *y = m->known, *u = m->known + AT_U, *d = m->known + AT_D;
    double predicted[STATES], innovation[OUTPUTS], correction[STATES] = {0}, *z = m->given;
    for (int i = 0; i < STATES; i++)
        predicted[i] = dot(A + i * STATES, z, STATES) + dot(B + i * MOVES, u, MOVES)
                       + dot(E + i * DISTURBANCES, m->last_disturbances, DISTURBANCES);
    for (int i = 0; i < OUTPUTS; i++)
        innovation[i] = y[i] - dot(C + i * STATES, predicted, STATES) - dot(F + i * DISTURBANCES, d, DISTURBANCES);
    const int complete = isfinite(dot(innovation, innovation, OUTPUTS));
    if (complete && !m->varying)
        for (int i = 0; i < STATES; i++) correction[i] = dot(STEADY_GAIN + i * OUTPUTS, innovation, OUTPUTS);
    else
        correct_varying(m, innovation, complete, correction);
    for (int i = 0; i < STATES; i++) z[i] = predicted[i] + correction[i];
    for (int i = 0; i < DISTURBANCES; i++) m->last_disturbances[i] = d[i];

    /* Anti-windup: an error that would only press the inputs harder against their limits does not last. */
    if (!ANTI_WINDUP || !all_pinned(u)) return;
    for (int j = 0; j < MOVES; j++) {
        const double offset = input_offset(j, correction);
        if (offset * limit_side(j, u[j]) < 0)
            for (int i = 0; i < STATES; i++) z[i] += RELEASE[j * STATES + i] * offset;
    }
}
