/* One step of a Rosenbrock method, in the form of Hairer and Wanner, Solving ODEs II, equation IV.7.25:
 *
 *     (M/(h gamma) - J) u[i] = F(t + alpha[i] h, y + sum a[i][j] u[j]) + M sum c[i][j] u[j]/h + gamma_sum[i] h dF/dt
 *
 * The step ends at y + sum m[j] u[j]. The coefficients are in casadi.h.
 */

#define SHORTEST_STEP 1e-14
#define SAFETY 0.9
#define MOST_SHRINKING 0.2
#define MOST_STRETCHING 6.0

/* result = base + sum weights[j] u[j]. The sums stay in registers, so the vectors are padded to whole LANES. */
static NOT_INLINED void combine(const Step* s, const double* base, const double* weights, int count, double* result) {
    int stride = s->stride;
    for (int i = 0; i < stride; i += LANES) {
        const double *u = s->stages + i, *from = base + i;
        double sum[LANES] = {from[0], from[1], from[2], from[3], from[4], from[5], from[6], from[7]};
        for (int j = 0; j < count; j++, u += stride) {
            double w = weights[j];
            sum[0] += w * u[0], sum[1] += w * u[1], sum[2] += w * u[2], sum[3] += w * u[3];
            sum[4] += w * u[4], sum[5] += w * u[5], sum[6] += w * u[6], sum[7] += w * u[7];
        }
        double* to = result + i;
        to[0] = sum[0], to[1] = sum[1], to[2] = sum[2], to[3] = sum[3];
        to[4] = sum[4], to[5] = sum[5], to[6] = sum[6], to[7] = sum[7];
    }
}

/* The Jacobian where the step starts, with secants in place of derivatives that are of no use. */
static void linearise_step(Plant* p) {
    Step* s = &p->step;
    const int *pattern = model.jacobian_pattern;
    int n = model.nx + model.nz;
    const int* rows = pattern + 4 + n;
    evaluate(p, s->start, s->start_y, s->start_f);
    call(p, model.jacobian, s->start, s->start_y, p->k, p->jacobian);
    int finite = all_finite(p->jacobian, nonzeros(pattern));
    for (int j = finite ? model.nx : 0; j < (finite ? n : n + 1); j++) {
        if (!is_degenerate(pattern, p->jacobian, j, j >= model.nx && j < n ? model.nx : -1)) continue;
        double distance = nudge(j < n ? s->start_y[j] : s->start);
        copy(p->probe, s->start_y, n);
        if (j < n) p->probe[j] += distance;
        evaluate(p, j < n ? s->start : s->start + distance, p->probe, p->probe_f);
        set_secants(pattern, p->jacobian, j, s->start_f, p->probe_f, distance);
    }
    s->timed_rows = rows + pattern[2 + n];
    s->timed_slopes = p->jacobian + pattern[2 + n];
    s->n_timed = pattern[3 + n] - pattern[2 + n];
}

static double allowed_in_step(const Plant* p, double size) {
    return p->state->tolerance * (ABSOLUTE_TOLERANCE_RATIO + size);
}

/* The time in which the states change by a hundredth. */
static double first_step_length(const Plant* p) {
    double size = 0, speed = 0;
    for (int i = 0; i < model.nx; i++) {
        double unit = allowed_in_step(p, fabs(p->y[i]));
        size += (p->y[i] / unit) * (p->y[i] / unit) / model.nx;
        speed += (p->step.start_f[i] / unit) * (p->step.start_f[i] / unit) / model.nx;
    }
    return size < 1e-10 || speed < 1e-10 ? 1e-6 : fmax(0.01 * sqrt(size / speed), SHORTEST_STEP);
}

/* Fill in the stages and the end of a step. Returns its error as a share of what is allowed. */
static double try_step(Plant* p) {
    Step* s = &p->step;
    int n = model.nx + model.nz;
    double h = s->length, weights[N_STAGES], sum = 0;
    factorise_iteration(&s->iteration, p->jacobian, 1 / (h * ROSENBROCK_GAMMA));
    for (int i = 0; i < N_STAGES; i++) {
        double* u = s->stages + i * s->stride;
        const double* f = i ? s->stage_f : s->start_f;
        if (i) {
            combine(s, s->start_y, rosenbrock_a + i * N_STAGES, i, s->end_y);
            evaluate(p, s->start + rosenbrock_alpha[i] * h, s->end_y, s->stage_f);
        }
        for (int j = 0; j < i; j++) weights[j] = rosenbrock_c[i * N_STAGES + j] / h;
        combine(s, f, weights, i, u);
        if (model.nz) copy(u + model.nx, f + model.nx, model.nz);
        for (int e = 0; e < s->n_timed; e++) u[s->timed_rows[e]] += rosenbrock_gamma_sum[i] * h * s->timed_slopes[e];
        solve_iteration(&s->iteration, u);
    }
    /* The method is stiffly accurate: its last stage starts from the embedded solution, and corrects that. */
    const double* error = s->stages + (N_STAGES - 1) * s->stride;
    for (int i = 0; i < n; i++) {
        double before = fabs(s->start_y[i]), after = fabs(s->end_y[i] += error[i]);
        double share = error[i] / allowed_in_step(p, before > after ? before : after);
        sum += share * share;
    }
    return all_finite(s->end_y, n) ? sqrt(sum / n) : INFINITY;
}

/* From the present towards `halt`, as far as the tolerance allows. Gustafsson's PI rule gives the next length. */
static int take_step(Plant* p, double halt) {
    Step* s = &p->step;
    s->start = p->state->time;
    copy(s->start_y, p->y, model.nx + model.nz);
    linearise_step(p);
    double left = halt - s->start, most = MOST_STRETCHING;
    double wanted = p->state->next_step > 0 ? p->state->next_step : fmin(first_step_length(p), left);
    for (;; most = 1) {
        int is_last = 1.05 * wanted >= left;
        s->length = is_last ? left : 2 * wanted > left ? left / 2 : wanted;
        s->end = is_last ? halt : s->start + s->length;
        double error = try_step(p);
        if (error <= 1) {
            double factor = SAFETY * pow(fmax(error, 1e-10), -0.7 / ORDER) * pow(p->state->last_error, 0.4 / ORDER);
            s->next_length = fmax(s->length * fmin(most, fmax(MOST_SHRINKING, factor)), wanted > left ? wanted : 0);
            s->error = fmax(error, 1e-4);
            return 1;
        }
        wanted = s->length * (isfinite(error) ? fmax(MOST_SHRINKING, SAFETY * pow(error, -1. / ORDER)) : 0.25);
        if (!(wanted >= SHORTEST_STEP)) return 0;
    }
}

/* Move to a time inside the last step, by the method's dense output. */
static void move_to(Plant* p, double t) {
    Step* s = &p->step;
    if (t != s->end) {
        double share = (t - s->start) / s->length, weights[N_STAGES] = {0};
        for (int power = DENSE_ORDER - 1; power >= 0; power--)
            for (int j = 0; j < N_STAGES; j++) weights[j] = (weights[j] + rosenbrock_m_dense[power * N_STAGES + j]) * share;
        combine(s, s->start_y, weights, N_STAGES, s->between_y);
    }
    copy(p->y, t == s->end ? s->end_y : s->between_y, model.nx + model.nz);
    p->state->time = t;
    outdate(p, HAS_MODES);
}
