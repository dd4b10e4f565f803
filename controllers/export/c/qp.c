/* ---- Quadratic programs ----
 *
 * With the Hessian factored as R'R and y = R x, each is
 *
 *     minimise |y + v|^2 / 2 + sum of violation^2 / (2 softness)   subject to   lower <= M y <= upper
 *
 * where the rows of M have length one, and a hard row has no softness. This is a dual active-set method
 * (Goldfarb and Idnani 1983; Arnstrom, Bemporad and Axehill 2022). For a working set W of rows at their bounds b,
 * the multipliers solve (M_W M_W' + softness) multipliers = -(b + M_W v), whose matrix is kept as L D L'.
 * L[i][j] is (row i of M_W) . (row j of S) / D[j], so many violated soft rows need no square matrix.
 */

#define TOLERANCE 1e-6 /* of a scaled limit */
#define DEPENDENT 1e-11 /* a smaller pivot means that a row depends on those before it */

typedef struct { /* a sparse matrix by rows, and a constant */
    const int *starts, *columns;
    const double *entries, *constant;
} Affine;

typedef struct {
    int variables, rows, capacity;
    Affine vectors; /* from what is given: v, what it adds to the lower bounds, and what more to the upper */
    const double *bounds; /* the lower and then the upper, if all that is given is zero */
    const double *M, *lengths, *softness;
    double *v, *lower, *upper, *y, *multipliers, *trial, *D, *S;
    int *count, *working, *sides; /* a row's side is 1 at its upper bound, -1 at its lower, else 0 */
} Program;

#define AFFINE(P) ((Affine){P##_STARTS, P##_COLUMNS, P##_ENTRIES, P##_CONSTANT})
#define PROGRAM(P, reals, integers) \
    laid_out(P##_VARIABLES, P##_ROWS, P##_CAPACITY, AFFINE(P), P##_BOUNDS, P##_M, P##_LENGTHS, P##_SOFTNESS, \
             reals, integers)

static Program laid_out(int variables, int rows, int capacity, Affine vectors, const double *bounds,
                        const double *M, const double *lengths, const double *softness, double *reals,
                        int *integers)
{
    double *y = reals + variables + 2 * rows, *multipliers = y + variables;
    const Program p = {variables, rows, capacity, vectors, bounds, M, lengths, softness,
                       reals, reals + variables, reals + variables + rows, y,
                       multipliers, multipliers + capacity, multipliers + 2 * capacity, multipliers + 3 * capacity,
                       integers, integers + 1, integers + 1 + capacity};
    return p;
}

static double dot(const double *a, const double *b, int n)
{
    double sum = 0;
    for (int i = 0; i < n; i++) sum += a[i] * b[i];
    return sum;
}

static void evaluate(Affine f, int rows, const double *x, double *result)
{
    for (int i = 0; i < rows; i++) {
        double sum = f.constant[i];
        for (int k = f.starts[i]; k < f.starts[i + 1]; k++) sum += f.entries[k] * x[f.columns[k]];
        result[i] = sum;
    }
}

static const double *row_of(const Program *p, int row)
{
    return p->M + row * p->variables;
}

static void add_multiple(double *to, double factor, const double *from, int n)
{
    for (int i = 0; i < n; i++) to[i] += factor * from[i];
}

static double *spread_of(const Program *p, int i)
{
    return p->S + i * p->variables;
}

static void add_row(const Program *p, int row, int side)
{
    const int n = p->variables, k = (*p->count)++;
    const double *m = row_of(p, row);
    double *s = spread_of(p, k), pivot = 1 + p->softness[row];
    for (int j = 0; j < n; j++) s[j] = m[j];
    for (int i = 0; i < k; i++) {
        const double overlap = dot(m, spread_of(p, i), n), l = overlap / p->D[i];
        add_multiple(s, -l, spread_of(p, i), n);
        pivot -= l * overlap;
    }
    p->D[k] = pivot < DEPENDENT ? 0 : pivot;
    p->working[k] = row;
    p->sides[row] = side;
    p->multipliers[k] = 0;
}

/* The rows after it move up, and get back what it had taken from them: a rank-one update. */
static void drop_row(const Program *p, int gone)
{
    const int n = p->variables, k = --*p->count;
    double *w = p->y, weight = p->D[gone] > 0 ? 1 / p->D[gone] : 0;
    p->sides[p->working[gone]] = 0;
    for (int j = 0; j < n; j++) w[j] = spread_of(p, gone)[j];
    for (int i = gone; i < k; i++) {
        const double *old = spread_of(p, i + 1), before = p->D[i + 1];
        const double overlap = dot(row_of(p, p->working[i + 1]), w, n), pivot = before + weight * overlap * overlap;
        for (int j = 0; j < n; j++) spread_of(p, i)[j] = old[j] + weight * overlap * w[j];
        p->D[i] = pivot < DEPENDENT ? 0 : pivot;
        p->working[i] = p->working[i + 1];
        p->multipliers[i] = p->multipliers[i + 1];
        if (before == 0) break; /* only the last row can be dependent */
        add_multiple(w, -overlap / before, old, n);
        weight *= before / pivot;
    }
}

/* Into `trial`: the working set's multipliers, or if its rows are dependent a direction that leaves y alone. */
static void aim(const Program *p, int dependent)
{
    const int n = p->variables, k = *p->count;
    double *t = p->trial, *sum = p->y;
    for (int j = 0; j < n; j++) sum[j] = p->v[j];
    for (int i = 0; i < k; i++) {
        const int row = p->working[i];
        if (dependent) {
            t[i] = i == k - 1 ? p->sides[row] : 0;
            continue;
        }
        t[i] = -((p->sides[row] > 0 ? p->upper[row] : p->lower[row]) + dot(row_of(p, row), sum, n)) / p->D[i];
        add_multiple(sum, t[i], spread_of(p, i), n);
    }
    for (int j = 0; j < n; j++) sum[j] = 0;
    for (int i = k - 1; i > 0; i--) {
        add_multiple(sum, t[i], row_of(p, p->working[i]), n);
        t[i - 1] -= dot(spread_of(p, i - 1), sum, n) / p->D[i - 1];
    }
}

/* Moves the multipliers on until one would change its sign, and returns that one, or -1. */
static int advance(const Program *p, int dependent)
{
    const int k = *p->count;
    double *now = p->multipliers, *t = p->trial, length = INFINITY;
    int blocking = -1;
    for (int i = 0; i < k; i++) {
        if (t[i] * p->sides[p->working[i]] >= 0) continue;
        const double room = -now[i] / (dependent ? t[i] : t[i] - now[i]);
        if (room < length) {
            length = room;
            blocking = i;
        }
    }
    for (int i = 0; i < k; i++) {
        if (blocking >= 0)
            now[i] += length * (dependent ? t[i] : t[i] - now[i]);
        else if (!dependent)
            now[i] = t[i];
    }
    return blocking;
}

/* Works out y, and returns the row that it violates most, or -1. */
static int most_violated(const Program *p, int *side)
{
    double worst = 0;
    int found = -1;
    for (int j = 0; j < p->variables; j++) p->y[j] = -p->v[j];
    for (int i = 0; i < *p->count; i++) add_multiple(p->y, -p->multipliers[i], row_of(p, p->working[i]), p->variables);
    for (int row = 0; row < p->rows; row++) {
        if (p->sides[row]) continue;
        const double reached = dot(row_of(p, row), p->y, p->variables);
        const double above = reached - p->upper[row], below = p->lower[row] - reached;
        const double violation = above > below ? above : below;
        if (violation > worst && violation * p->lengths[row] > TOLERANCE) {
            worst = violation;
            found = row;
            *side = above > below ? 1 : -1;
        }
    }
    return found;
}

static int iterate(const Program *p)
{
    for (int left = 100 + 10 * p->rows; left > 0; left--) {
        const int dependent = *p->count > 0 && p->D[*p->count - 1] == 0;
        aim(p, dependent);
        const int blocking = advance(p, dependent);
        if (blocking >= 0) {
            drop_row(p, blocking);
            continue;
        }
        if (dependent) return 0; /* infeasible */
        int side = 0;
        const int row = most_violated(p, &side);
        if (row < 0) return isfinite(dot(p->y, p->y, p->variables));
        if (*p->count == p->capacity) return 0;
        add_row(p, row, side);
    }
    return 0;
}

/* Returns whether it found the minimum, which is then in x. It starts from the last working set, and if that
 * fails from none. */
static int solve(const Program *p, const double *given, double *x)
{
    evaluate(p->vectors, p->variables + 2 * p->rows, given, p->v);
    for (int row = 0; row < p->rows; row++) {
        p->upper[row] += p->lower[row] + p->bounds[p->rows + row];
        p->lower[row] += p->bounds[row];
        if (!(p->lower[row] <= p->upper[row])) return 0;
    }
    for (int attempts = *p->count ? 2 : 1; attempts > 0; attempts--) {
        if (iterate(p)) {
            /* The first rows are the bounds on x itself. */
            for (int j = 0; j < p->variables; j++) x[j] = p->lengths[j] * dot(row_of(p, j), p->y, p->variables);
            return 1;
        }
        while (*p->count) p->sides[p->working[--*p->count]] = 0;
    }
    return 0;
}
