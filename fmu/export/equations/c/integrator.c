/* Integrates a stiff index-1 model, with the exact derivatives of the result in any number of directions.
 *
 * The method is the three-stage, L-stable, stiffly accurate SDIRK of order 3 (Alexander 1977). An embedded
 * formula of order 2 chooses the steps, for the derivatives too: a plant at rest has no error of its own.
 */
#include <stdlib.h>
#include <string.h>

#include "equations.h"
#include "sparse_lu.h"

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

#define STAGES 3
#define G 0.43586652150845900
#define A21 ((1 - G) / 2)
#define B1 (-(6 * G * G - 16 * G + 1) / 4)
#define B2 ((6 * G * G - 20 * G + 5) / 4)
/* A sum of the stages' slopes with the weights a, b and c, as weights on how far each stage has gone. */
#define SLOPES(a, b, c) {((a) - (c) * B1 / G - ((b) - (c) * B2 / G) * A21 / G) / G, ((b) - (c) * B2 / G) / G, (c) / G}
static const double NODES[STAGES] = {G, (1 + G) / 2, 1};
static const double BASES[STAGES][STAGES] = {SLOPES(0, 0, 0), SLOPES(A21, 0, 0), SLOPES(B1, B2, 0)};
static const double ERRORS[STAGES] = SLOPES(B1 - G / (1 - G), B2 - (1 - 2 * G) / (1 - G), G);

#define MOST_TRIES 2000     /* steps in one interval, beyond which the model is taken to have run away */
#define NEWTON_SHARE 0.05   /* of the tolerance: the last correction of a stage */
#define STAGE_ITERATIONS 8  /* a stage that needs more gets a shorter step */
#define JUMP_ITERATIONS 100 /* after a jump of the inputs there is no step to shorten */
#define SLOW_CONVERGENCE 0.3

/* As in compiled.py, which describes the arrays. */
typedef struct {
    int intervals, directions, loads;
    double tolerance;
    const double *times, *values, *seeds, *constants, *load_slopes;
    double *y, *dy, *outputs;
} Job;

/* Derivatives are kept in blocks of so many directions, each block with a `Lanes` for each unknown or input. */
#define LANES 4
typedef double Lanes __attribute__((vector_size(LANES * sizeof(double)), aligned(sizeof(double))));

DEFINE_SOLVE(solve, double)
DEFINE_SOLVE(solve_lanes, Lanes)

typedef struct {
    const Job* job;
    int width;          /* inputs and loads */
    int blocks, active; /* all, and those up to the last that has had an effect so far */
    int has_stepped;    /* so that the Jacobian is that of y */
    int* loaded;        /* whether a load acts on each equation */
    double time, step;
    double factored; /* the G * step that the factors are for */
    Factors factors;
    double *k, *load, *work, *jacobian, *read;
    double *y, *stages[STAGES], *base, *right, *change, *last_change;
    Lanes *seeds[3], *seed, *dy, *dstages[STAGES], *dright;
} Integrator;

static const Equations* const m = &equations;

static void copy(double* to, const double* from, int count) { memcpy(to, from, (size_t)count * sizeof *to); }

/* From a table with a column for each direction. */
static void into_blocks(Integrator* s, Lanes* blocks, const double* table, int rows) {
    int directions = s->job->directions, whole = directions / LANES;
    for (int i = 0; i < rows; i++)
        for (int j = directions - 1; j >= s->active * LANES; j--)
            if (table[i * directions + j] != 0) s->active = j / LANES + 1;
    for (int block = 0; block < s->active; block++)
        for (int i = 0; i < rows; i++) {
            const double* row = table + i * directions + block * LANES;
            if (block < whole) memcpy(blocks + block * rows + i, row, sizeof(Lanes));
            else memcpy(blocks + block * rows + i, row, directions % LANES * sizeof(double));
        }
}

/* The inputs, `share` of the way from one row of an interval's to the next. */
static void set_inputs(Integrator* s, int interval, int row, double share) {
    const double* values = s->job->values + (3 * interval + row) * s->width;
    for (int i = 0, next = share > 0 ? s->width : 0; i < s->width; i++)
        *(i < m->inputs ? s->k + i : s->load + i - m->inputs) = values[i] + share * (values[next + i] - values[i]);
    const Lanes *seeds = s->seeds[row], *next = s->seeds[row + (share > 0)];
    for (int i = 0; i < s->active * s->width; i++) s->seed[i] = seeds[i] + share * (next[i] - seeds[i]);
}

/* A slope that is not finite, as that of a square root at zero, is taken for none. */
static void keep_finite(double* slopes, int count) {
    for (int e = 0; e < count; e++)
        if (!isfinite(slopes[e])) slopes[e] = 0;
}

static void linearise(Integrator* s, double time) {
    m->jacobian(time, s->y, s->k, s->jacobian, s->work);
    keep_finite(s->jacobian, m->equation_rows.starts[m->unknowns]);
    s->factored = NAN;
}

/* A stage's equations are y = base + gh F for the states, and 0 = F for the rest. */
static int factor(Integrator* s, double gh) {
    Factors* f = &s->factors;
    if (s->factored == gh) return 1;
    begin_factors(f, m->order);
    for (int i = 0; i < m->unknowns; i++) {
        int row = m->order[i], is_state = row < m->states, first = f->position[row], last = first;
        f->row[row] = is_state;
        for (int e = m->equation_rows.starts[row]; e < m->equation_rows.starts[row + 1]; e++) {
            int column = m->equation_rows.columns[e];
            if (column >= m->unknowns) break;
            f->row[column] -= (is_state ? gh : 1) * s->jacobian[e];
            if (f->position[column] < first) first = f->position[column];
            if (f->position[column] > last) last = f->position[column];
        }
        s->factored = NAN;
        if (!eliminate(f, i, first, last)) return 0;
    }
    s->factored = gh;
    return 1;
}

/* The largest element, in tolerances. NaN is passed on. */
static double size_of(const Integrator* s, const double* change, int count) {
    double size = 0;
    for (int i = 0; i < count; i++) size = larger(fabs(change[i]) / larger(1, fabs(s->y[i])), size);
    return size / s->job->tolerance;
}

static double newton_change(Integrator* s) {
    solve(&s->factors, m->order, s->right, s->change);
    return size_of(s, s->change, m->unknowns);
}

/* Newton's method, which keeps its factors while they serve and retreats from a step that made things worse. */
static int solve_stage(Integrator* s, double time, double gh) {
    int n = m->unknowns, loads = s->job->loads;
    double last = INFINITY;
    if (!factor(s, gh)) return 0;
    for (int left = gh ? STAGE_ITERATIONS : JUMP_ITERATIONS; left; left--) {
        m->equations(time, s->y, s->k, s->right, s->work);
        for (int i = 0; i < n; i++) {
            for (int j = 0; j < s->loaded[i] * loads; j++) s->right[i] += s->job->load_slopes[i * loads + j] * s->load[j];
            if (i < m->states) s->right[i] = s->base[i] - s->y[i] + gh * s->right[i];
        }
        double size = newton_change(s);
        if (!(size < last)) {
            if (last == INFINITY) return 0;
            for (int i = 0; i < n; i++) s->y[i] -= s->last_change[i] /= 2;
            continue;
        }
        if (size > NEWTON_SHARE && (size > SLOW_CONVERGENCE * last || !gh)) {
            linearise(s, time);
            if (!factor(s, gh)) return 0;
            size = newton_change(s);
        }
        for (int i = 0; i < n; i++) s->y[i] += s->change[i];
        if (size <= NEWTON_SHARE) return 1;
        copy(s->last_change, s->change, n);
        last = size;
    }
    return 0;
}

/* The derivatives of a stage that has been solved. */
static int differentiate_stage(Integrator* s, int stage, double time, double gh) {
    int n = m->unknowns, loads = s->job->loads;
    const double* weights = BASES[stage];
    linearise(s, time);
    if (!factor(s, gh)) return 0;
    for (int block = 0; block < s->active; block++) {
        const Lanes *seed = s->seed + block * s->width, *start = s->dy + block * n;
        const Lanes *first = s->dstages[0] + block * n, *second = s->dstages[1] + block * n;
        for (int i = 0; i < n; i++) {
            Lanes sum = {0};
            for (int e = m->equation_rows.starts[i + 1] - 1; e >= m->equation_rows.starts[i]; e--) {
                if (m->equation_rows.columns[e] < n) break;
                sum += s->jacobian[e] * seed[m->equation_rows.columns[e] - n];
            }
            for (int j = 0; j < s->loaded[i] * loads; j++) sum += s->job->load_slopes[i * loads + j] * seed[m->inputs + j];
            if (i < m->states) sum = gh * sum + start[i];
            if (i < m->states && stage > 0) sum += weights[0] * (first[i] - start[i]);
            if (i < m->states && stage > 1) sum += weights[1] * (second[i] - start[i]);
            s->dright[i] = sum;
        }
        solve_lanes(&s->factors, m->order, s->dright, s->dstages[stage] + block * n);
    }
    return 1;
}

/* The estimate in s->right, without what the stiff modes would damp at once. */
static void filter_error(Integrator* s) {
    for (int i = m->states; i < m->unknowns; i++) s->right[i] = 0;
    solve(&s->factors, m->order, s->right, s->change);
}

static void sum_stages(const Integrator* s, const double* weights, int count, double* sum) {
    for (int stage = 0; stage < count; stage++)
        for (int i = 0; i < m->states; i++) sum[i] += weights[stage] * (s->stages[stage][i] - s->job->y[i]);
}

static double state_error(Integrator* s) {
    memset(s->right, 0, (size_t)m->states * sizeof *s->right);
    sum_stages(s, ERRORS, STAGES, s->right);
    filter_error(s);
    return size_of(s, s->change, m->states);
}

/* That of one mixture of all directions. Derivatives only steer a search, so the tolerance's root will do. */
static double derivative_error(Integrator* s) {
    double size = 0, error = 0;
    for (int i = 0; i < m->states; i++) {
        Lanes values = {0}, errors = {0};
        for (int at = i; at < s->active * m->unknowns; at += m->unknowns) {
            values += s->dstages[STAGES - 1][at];
            for (int stage = 0; stage < STAGES; stage++) errors += ERRORS[stage] * (s->dstages[stage][at] - s->dy[at]);
        }
        double mixture = s->right[i] = 0;
        for (int lane = 0; lane < LANES; lane++) {
            mixture += (LANES + lane) * values[lane];
            s->right[i] += (LANES + lane) * errors[lane];
        }
        size = larger(fabs(mixture), size);
    }
    filter_error(s);
    for (int i = 0; i < m->states; i++) error = larger(fabs(s->change[i]), error);
    return size == 0 ? 0 : error / (size * sqrt(s->job->tolerance));
}

/* One step from the job's y. Returns its error in tolerances, or NaN if it fails. */
static double try_step(Integrator* s, int interval, double step) {
    const double* ends = s->job->times + interval;
    for (int stage = 0; stage < STAGES; stage++) {
        double time = s->time + NODES[stage] * step;
        set_inputs(s, interval, 0, (time - ends[0]) / (ends[1] - ends[0]));
        copy(s->base, s->job->y, m->states);
        sum_stages(s, BASES[stage], stage, s->base);
        if (!solve_stage(s, time, G * step) || !differentiate_stage(s, stage, time, G * step)) return NAN;
        copy(s->stages[stage], s->y, m->states);
    }
    return larger(state_error(s), derivative_error(s));
}

static void accept(Integrator* s, int stage) {
    Lanes* former = s->dy;
    s->dy = s->dstages[stage];
    s->dstages[stage] = former;
    copy(s->job->y, s->y, m->unknowns);
}

/* The algebraic variables that suit the states and a row of inputs. */
static int jump_to(Integrator* s, int interval, int row) {
    set_inputs(s, interval, row, 0);
    if (m->unknowns == m->states) return 1;
    copy(s->base, s->y, m->states);
    linearise(s, s->time);
    if (!solve_stage(s, s->time, 0) || !differentiate_stage(s, 0, s->time, 0)) return 0;
    accept(s, 0);
    return 1;
}

static int integrate(Integrator* s, int interval) {
    double end = s->job->times[interval + 1];
    if (s->time < end && !jump_to(s, interval, 0)) return 0;
    for (int tries = 0; s->time < end; tries++) {
        double steps = larger(1, ceil((end - s->time) / s->step)), step = (end - s->time) / steps;
        if (tries == MOST_TRIES || step < INSTANT * fabs(end)) return 0;
        if (!s->has_stepped) linearise(s, s->time);
        double error = try_step(s, interval, step);
        s->step = step * (error == error ? smaller(5, larger(0.1, 0.9 / cbrt(error))) : 0.25);
        if ((s->has_stepped = error <= 1)) {
            accept(s, STAGES - 1);
            s->time = steps == 1 ? end : s->time + step;
        } else {
            copy(s->y, s->job->y, m->unknowns);
        }
    }
    return 1;
}

static int read_outputs(Integrator* s, int interval) {
    int directions = s->job->directions;
    double* slopes = s->read + m->outputs;
    if (!jump_to(s, interval, 2)) return 0;
    m->read(s->time, s->y, s->k, s->read, s->work);
    keep_finite(slopes, m->output_rows.starts[m->outputs]);
    for (int i = 0; i < m->outputs; i++) {
        double* row = s->job->outputs + (size_t)(interval * m->outputs + i) * (1 + directions);
        double total = row[0] = s->read[i];
        for (int block = 0; block < s->active; block++) {
            Lanes sum = {0};
            for (int e = m->output_rows.starts[i]; e < m->output_rows.starts[i + 1]; e++) {
                int column = m->output_rows.columns[e], input = column - m->unknowns;
                sum += slopes[e] * (input < 0 ? s->dy[block * m->unknowns + column] : s->seed[block * s->width + input]);
            }
            for (int j = block * LANES; j < directions && j < (block + 1) * LANES; j++) total += row[1 + j] = sum[j % LANES];
        }
        if (!isfinite(total)) return 0;
    }
    return 1;
}

/* Hands out the arrays from `memory`, and returns their size in doubles. With no memory it only counts. */
static size_t lay_out(Integrator* s, double* memory) {
    size_t n = (size_t)m->unknowns, table = n * s->blocks, seeds = (size_t)s->width * s->blocks, used = 0;
    Factors* f = &s->factors;
#define TAKE(array, count) \
    (array = memory ? (void*)(memory + used) : NULL, used += ((count) * sizeof *array + 7) / sizeof(double))
    TAKE(s->dy, table), TAKE(s->dright, n), TAKE(s->seed, seeds);
    for (int i = 0; i < 3; i++) TAKE(s->dstages[i], table), TAKE(s->seeds[i], seeds);
    for (int stage = 0; stage < STAGES; stage++) TAKE(s->stages[stage], n);
    TAKE(s->k, m->inputs + m->constants), TAKE(s->load, s->job->loads), TAKE(s->loaded, n), TAKE(s->work, m->work);
    TAKE(s->jacobian, m->equation_rows.starts[n]), TAKE(s->read, m->outputs + m->output_rows.starts[m->outputs]);
    TAKE(s->y, n), TAKE(s->base, n), TAKE(s->right, n), TAKE(s->change, n), TAKE(s->last_change, n);
    TAKE(f->column, n), TAKE(f->position, n), TAKE(f->starts, n + 1), TAKE(f->splits, n);
    TAKE(f->inverse_pivot, n), TAKE(f->row, n), TAKE(f->index, n * n), TAKE(f->value, n * n);
    return used;
}

/* Returns how many intervals were done. `outputs` must start as zeros. */
EXPORT int simulate(const Job* job) {
    Integrator s = {.job = job, .width = m->inputs + job->loads, .time = job->times[0], .step = INFINITY};
    int n = s.factors.n = m->unknowns, directions = job->directions, done = 0;
    s.blocks = (directions + LANES - 1) / LANES;
    double* memory = calloc(lay_out(&s, NULL), sizeof *memory);
    if (!memory) return 0;
    lay_out(&s, memory);
    copy(s.k + m->inputs, job->constants, m->constants);
    copy(s.y, job->y, n);
    for (int i = 0; i < n * job->loads; i++) s.loaded[i / job->loads] |= job->load_slopes[i] != 0;
    into_blocks(&s, s.dy, job->dy, n);
    for (; done < job->intervals; done++) {
        for (int row = 0; row < 3; row++)
            into_blocks(&s, s.seeds[row], job->seeds + (size_t)(3 * done + row) * s.width * directions, s.width);
        if (!integrate(&s, done) || !read_outputs(&s, done)) break;
    }
    for (int i = 0; i < n; i++)
        for (int j = 0; j < directions; j++) job->dy[i * directions + j] = s.dy[j / LANES * n + i][j % LANES];
    free(memory);
    return done;
}

/* The equations' Jacobian, into a table of zeros. `scratch` has room for its nonzeros and the kernel's work. */
EXPORT void jacobian(double time, const double* y, const double* k, double* scratch, double* table) {
    int count = m->equation_rows.starts[m->unknowns];
    m->jacobian(time, y, k, scratch, scratch + count);
    keep_finite(scratch, count);
    for (int i = 0; i < m->unknowns; i++)
        for (int e = m->equation_rows.starts[i]; e < m->equation_rows.starts[i + 1]; e++)
            table[i * (m->unknowns + m->inputs) + m->equation_rows.columns[e]] = scratch[e];
}
