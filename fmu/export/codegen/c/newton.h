/* Sparse nonlinear systems: damped Newton iteration, and settling in pseudo-time where that fails. */

#define NEWTON_TOLERANCE 1e-10
#define NEWTON_ITERATIONS 100
#define SMALLEST_DAMPING 1e-8
#define SETTLING_STEPS 600

typedef struct System System;
struct System {
    int n;
    const Pattern* pattern;
    void* owner;
    void (*residuals)(System*, const double* w, double* result);
    /* At the point of the last call of `residuals`. `shift` is the reciprocal of a pseudo-time step. */
    void (*jacobian)(System*, const double* w, double shift, double* result);
    double *matrix, *v, *r, *beta, *qr_work, *row_scale, *f, *step, *trial, *trial_f, *trial_step, *origin;
};

static int nonzeros(const int* pattern) { return pattern[2 + pattern[1]]; }

static int first_not_finite(const double* values, int n) {
    for (int i = 0; i < n; i++)
        if (!isfinite(values[i])) return i;
    return -1;
}

static int all_finite(const double* values, int n) { return first_not_finite(values, n) < 0; }

static void copy(double* to, const double* from, int n) { memcpy(to, from, (size_t)n * sizeof *to); }

/* Hands out consecutive pieces of one allocation. With no memory yet, it only counts. */
typedef struct {
    double* memory;
    size_t used;
} Arena;

static double* take(Arena* arena, int n) {
    double* piece = arena->memory ? arena->memory + arena->used : NULL;
    arena->used += (size_t)n;
    return piece;
}

static void system_lay_out(System* s, Arena* arena) {
    double** vectors[] = {&s->beta,  &s->row_scale, &s->f,          &s->step,
                          &s->trial, &s->trial_f,   &s->trial_step, &s->origin};
    for (size_t i = 0; i < sizeof vectors / sizeof *vectors; i++) *vectors[i] = take(arena, s->n);
    s->matrix = take(arena, nonzeros(s->pattern->matrix));
    s->v = take(arena, nonzeros(s->pattern->v));
    s->r = take(arena, nonzeros(s->pattern->r));
    s->qr_work = take(arena, s->pattern->v[0] + s->n);
}

/* Whether a column of derivatives is useless: infinite as for sqrt(h), or zero as for q*abs(q), at zero. It must
 * not be zero in all rows from `first_row` on, unless that is -1. */
static int is_degenerate(const int* pattern, const double* matrix, int column, int first_row) {
    const int* rows = pattern + 3 + pattern[1];
    int all_zero = first_row >= 0;
    for (int e = pattern[2 + column]; e < pattern[3 + column]; e++) {
        if (!isfinite(matrix[e])) return 1;
        if (matrix[e] != 0 && rows[e] >= first_row) all_zero = 0;
    }
    return all_zero;
}

static double nudge(double value) { return 1e-8 * (fabs(value) + 1e-2); }

/* Fill a column with the slopes between two sets of residuals. */
static void set_secants(const int* pattern, double* matrix, int column, const double* f, const double* moved,
                        double distance) {
    const int* rows = pattern + 3 + pattern[1];
    for (int e = pattern[2 + column]; e < pattern[3 + column]; e++) {
        double slope = (moved[rows[e]] - f[rows[e]]) / distance;
        if (!isfinite(matrix[e]) || matrix[e] == 0) matrix[e] = isfinite(slope) ? slope : 0;
    }
}

/* Evaluate the Jacobian at w, where the residuals are s->f, and give each row the largest entry 1. */
static NOT_INLINED void linearise(System* s, const double* w, double shift) {
    const int *pattern = s->pattern->matrix, *rows = pattern + 3 + s->n;
    s->jacobian(s, w, shift, s->matrix);
    for (int j = 0; j < s->n; j++) {
        if (!is_degenerate(pattern, s->matrix, j, 0)) continue;
        copy(s->trial, w, s->n);
        s->trial[j] += nudge(w[j]);
        s->residuals(s, s->trial, s->trial_f);
        set_secants(pattern, s->matrix, j, s->f, s->trial_f, nudge(w[j]));
    }
    for (int i = 0; i < s->n; i++) s->row_scale[i] = 0;
    for (int e = 0; e < nonzeros(pattern); e++) s->row_scale[rows[e]] = fmax(s->row_scale[rows[e]], fabs(s->matrix[e]));
    for (int i = 0; i < s->n; i++) s->row_scale[i] = s->row_scale[i] > 0 ? 1 / s->row_scale[i] : 1;
    for (int e = 0; e < nonzeros(pattern); e++) s->matrix[e] *= s->row_scale[rows[e]];
}

static void factorise(System* s) {
    const Pattern* p = s->pattern;
    casadi_qr(p->matrix, s->matrix, s->qr_work, p->v, s->v, p->r, s->r, s->beta, p->row_order, p->column_order);
}

/* The Newton step for the residuals f, and its size relative to w: infinite if there is none. */
static NOT_INLINED double newton_step(System* s, const double* f, const double* w, double* step) {
    const Pattern* p = s->pattern;
    double size = 0;
    for (int i = 0; i < s->n; i++) step[i] = -f[i] * s->row_scale[i];
    casadi_qr_solve(step, 1, 0, p->v, s->v, p->r, s->r, s->beta, p->row_order, p->column_order, s->qr_work);
    if (!all_finite(step, s->n)) return INFINITY;
    for (int i = 0; i < s->n; i++) size = fmax(size, fabs(step[i]) / (fabs(w[i]) + 1));
    return size;
}

/* Whether the residuals are rounding errors, by the Jacobian of the last `linearise`. */
static int is_solved(System* s, const double* w) {
    const int *pattern = s->pattern->matrix, *rows = pattern + 3 + s->n;
    for (int i = 0; i < s->n; i++) s->trial_f[i] = 1e-14;
    for (int j = 0; j < s->n; j++)
        for (int e = pattern[2 + j]; e < pattern[3 + j]; e++)
            s->trial_f[rows[e]] += 1e-14 * fabs(s->matrix[e]) * fmin(fabs(w[j]), 1e9);
    for (int i = 0; i < s->n; i++)
        if (!(fabs(s->f[i]) * s->row_scale[i] <= s->trial_f[i])) return 0;
    return 1;
}

/* Improve w until it solves the system. Steps are damped until the next one would be shorter. */
static NOT_INLINED int newton(System* s, double* w) {
    for (int iteration = 0; iteration < NEWTON_ITERATIONS; iteration++) {
        s->residuals(s, w, s->f);
        if (!all_finite(s->f, s->n)) return 0;
        linearise(s, w, 0);
        if (is_solved(s, w)) return 1;
        factorise(s);
        double size = newton_step(s, s->f, w, s->step), next;
        if (!isfinite(size)) return 0;
        double damping = fmin(1, 1e6 / size), first = damping;
        for (;; damping /= 2) {
            if (damping < SMALLEST_DAMPING * first) return 0;
            for (int i = 0; i < s->n; i++) s->trial[i] = w[i] + damping * s->step[i];
            s->residuals(s, s->trial, s->trial_f);
            next = newton_step(s, s->trial_f, w, s->trial_step);
            if (next <= (1 - damping / 4) * size || (size <= NEWTON_TOLERANCE && isfinite(next))) break;
        }
        copy(w, s->trial, s->n);
        if (size <= NEWTON_TOLERANCE) return 1;
    }
    return 0;
}

/* Newton from w, then from points around it: a guess of zero is often singular or outside the domain. */
static int newton_with_restarts(System* s, double* w) {
    static const double offsets[] = {0, 1e-3, 1, -1, 30, -30, 1e3};
    copy(s->origin, w, s->n);
    for (size_t attempt = 0; attempt < sizeof offsets / sizeof *offsets; attempt++) {
        for (int i = 0; i < s->n; i++) w[i] = s->origin[i] + offsets[attempt] * (1 + 0.1 * sin(i));
        if (newton(s, w)) return 1;
    }
    copy(w, s->origin, s->n);
    return 0;
}

/* Let the plant run towards its steady state by ever longer implicit Euler steps, then finish with Newton. */
static int settle_in_pseudo_time(System* s, double* w) {
    double duration = 1e-3;
    for (int step = 0; step < SETTLING_STEPS && duration > 1e-12 && duration < 1e12; step++) {
        s->residuals(s, w, s->f);
        if (!all_finite(s->f, s->n)) return 0;
        linearise(s, w, 0);
        if (is_solved(s, w)) return 1;
        s->residuals(s, w, s->f);
        linearise(s, w, 1 / duration);
        factorise(s);
        double size = newton_step(s, s->f, w, s->step), damping = fmin(1, 0.5 / size);
        for (int i = 0; i < s->n; i++) s->trial[i] = w[i] + damping * s->step[i];
        if (isfinite(size)) s->residuals(s, s->trial, s->trial_f);
        if (!isfinite(size) || !all_finite(s->trial_f, s->n)) {
            duration /= 4;
            continue;
        }
        copy(w, s->trial, s->n);
        duration *= size < 0.05 ? 3 : size < 0.25 ? 1.3 : 1;
    }
    return newton(s, w);
}

/* The equation furthest from holding at w. */
static NOT_INLINED int worst_equation(System* s, const double* w) {
    int worst = 0;
    s->residuals(s, w, s->f);
    if (!all_finite(s->f, s->n)) return first_not_finite(s->f, s->n);
    linearise(s, w, 0);
    for (int i = 0; i < s->n; i++)
        if (fabs(s->f[i]) * s->row_scale[i] > fabs(s->f[worst]) * s->row_scale[worst]) worst = i;
    return worst;
}
