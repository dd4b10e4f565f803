/* The linear systems of a Rosenbrock step, whose matrix is M/(h gamma) - J. M is 1 for a state, and else 0.
 *
 * It is factorised by LU with the pivots on the diagonal, in an order that was fixed with the model. Where that
 * would lose digits, the step takes a QR factorisation, which needs no pivots and is several times slower.
 */

#define LARGEST_GROWTH 1e4 /* of the terms added to a row, over its own entries: it costs four digits of sixteen */

typedef struct {
    int by_qr;
    double *lu, *reciprocals, *row; /* L D U: the entries of L and U, D's inverse, and the row being eliminated */
    double *matrix, *v, *r, *beta, *qr_work;
} Iteration;

static void iteration_lay_out(Iteration* m, Arena* arena) {
    int n = model.nx + model.nz;
    m->lu = take(arena, model.elimination.starts[n]);
    m->reciprocals = take(arena, n);
    m->row = take(arena, n);
    m->matrix = take(arena, nonzeros(model.iteration.matrix));
    m->v = take(arena, nonzeros(model.iteration.v));
    m->r = take(arena, nonzeros(model.iteration.r));
    m->beta = take(arena, n);
    m->qr_work = take(arena, model.iteration.v[0] + n);
}

static NOT_INLINED int factorise_by_lu(Iteration* m, const double* jacobian, double shift) {
    const Elimination* order = &model.elimination;
    const int *starts = order->starts, *pivots = order->pivots, *columns = order->columns;
    int n = model.nx + model.nz, entries = nonzeros(model.iteration.matrix);
    double *lu = m->lu, *row = m->row;
    memset(lu, 0, (size_t)starts[n] * sizeof *lu);
    for (int e = 0; e < entries; e++) lu[order->places[e]] = -jacobian[e];
    for (int k = 0; k < n; k++) {
        int own = columns[pivots[k]];
        double size = 0, added = 0;
        if (own < model.nx) lu[pivots[k]] += shift;
        for (int e = starts[k]; e < starts[k + 1]; e++) size += fabs(row[columns[e]] = lu[e]);
        for (int e = starts[k]; e < pivots[k]; e++) {
            int above = order->ranks[columns[e]];
            double factor = row[columns[e]];
            lu[e] = factor * m->reciprocals[columns[e]];
            for (int u = pivots[above] + 1; u < starts[above + 1]; u++) {
                row[columns[u]] -= factor * lu[u];
                added += fabs(factor * lu[u]);
            }
        }
        double reciprocal = m->reciprocals[own] = 1 / row[own];
        for (int e = pivots[k] + 1; e < starts[k + 1]; e++) lu[e] = row[columns[e]] * reciprocal;
        if (!(added <= LARGEST_GROWTH * size && fabs(reciprocal) < INFINITY)) return 0;
    }
    return 1;
}

/* If the matrix is singular, the solutions are not finite, and the step fails its error test. */
static void factorise_iteration(Iteration* m, const double* jacobian, double shift) {
    const Pattern* p = &model.iteration;
    int n = model.nx + model.nz;
    const int* rows = p->matrix + 3 + n;
    m->by_qr = !factorise_by_lu(m, jacobian, shift);
    if (!m->by_qr) return;
    for (int j = 0; j < n; j++)
        for (int e = p->matrix[2 + j]; e < p->matrix[3 + j]; e++)
            m->matrix[e] = (rows[e] == j && j < model.nx ? shift : 0) - jacobian[e];
    casadi_qr(p->matrix, m->matrix, m->qr_work, p->v, m->v, p->r, m->r, m->beta, p->row_order, p->column_order);
}

static void substitute(const Substitution* s, int count, const double* lu, double* x) {
    for (const Substitution* end = s + count; s < end; s++) x[s->row] -= lu[s->entry] * x[s->column];
}

/* The solution takes the place of the right-hand side. */
static NOT_INLINED void solve_iteration(Iteration* m, double* x) {
    const Elimination* order = &model.elimination;
    const Pattern* p = &model.iteration;
    if (m->by_qr) {
        casadi_qr_solve(x, 1, 0, p->v, m->v, p->r, m->r, m->beta, p->row_order, p->column_order, m->qr_work);
        return;
    }
    if (order->n_forward) substitute(order->forward, order->n_forward, m->lu, x);
    for (int i = 0, n = model.nx + model.nz; i < n; i++) x[i] *= m->reciprocals[i];
    if (order->n_backward) substitute(order->backward, order->n_backward, m->lu, x);
}
