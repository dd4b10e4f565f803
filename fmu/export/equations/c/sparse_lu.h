/* Sparse LU factors, made row by row with threshold pivoting among the columns.
 *
 * The pivots do not depend on how the rows are scaled, and nothing is known of an algebraic equation's scale.
 */

#define DIAGONAL_PREFERENCE 0.1 /* a pivot this large beside the largest keeps its place, and so the sparsity */

typedef struct {
    int n;
    int *column, *position;       /* the column that each step eliminates, and the reverse */
    int *starts, *splits, *index; /* step i has L from starts[i] to splits[i], and then U, by column */
    double *value, *inverse_pivot, *row;
} Factors;

static void begin_factors(Factors* f, const int* order) {
    for (int i = 0; i < f->n; i++) f->position[f->column[i] = order[i]] = i;
    f->starts[0] = 0;
}

/* Take step i, for the row that is spread out in f->row between the positions `first` and `last`. */
static int eliminate(Factors* f, int i, int first, int last) {
    double* row = f->row;
    int count = f->starts[i], pivot = i;
    for (int k = first; k < i; k++) {
        int column = f->column[k];
        if (row[column] == 0) continue;
        double factor = row[column] * f->inverse_pivot[k];
        row[column] = 0;
        f->index[count] = column;
        f->value[count++] = factor;
        for (int e = f->splits[k]; e < f->starts[k + 1]; e++) {
            row[f->index[e]] -= factor * f->value[e];
            if (f->position[f->index[e]] > last) last = f->position[f->index[e]];
        }
    }
    f->splits[i] = count;
    double largest = fabs(row[f->column[i]]) / DIAGONAL_PREFERENCE;
    for (int k = i + 1; k <= last; k++)
        if (fabs(row[f->column[k]]) > largest) largest = fabs(row[f->column[pivot = k]]);
    int column = f->column[pivot];
    f->position[f->column[pivot] = f->column[i]] = pivot;
    f->position[f->column[i] = column] = i;
    f->inverse_pivot[i] = 1 / row[column];
    row[column] = 0;
    for (int k = i + 1; k <= last; k++) {
        if (row[column = f->column[k]] == 0) continue;
        f->index[count] = column;
        f->value[count++] = row[column];
        row[column] = 0;
    }
    f->starts[i + 1] = count;
    return isfinite(f->inverse_pivot[i]);
}

/* `order` is that of the rows, as they were eliminated. */
#define DEFINE_SOLVE(name, Type)                                                                 \
    static void name(const Factors* f, const int* order, const Type* right, Type* restrict x) { \
        for (int i = 0; i < f->n; i++) {                                                         \
            Type sum = right[order[i]];                                                          \
            for (int e = f->starts[i]; e < f->splits[i]; e++) sum -= f->value[e] * x[f->index[e]]; \
            x[f->column[i]] = sum;                                                               \
        }                                                                                        \
        for (int i = f->n - 1; i >= 0; i--) {                                                    \
            Type sum = x[f->column[i]];                                                          \
            for (int e = f->splits[i]; e < f->starts[i + 1]; e++) sum -= f->value[e] * x[f->index[e]]; \
            x[f->column[i]] = sum * f->inverse_pivot[i];                                         \
        }                                                                                        \
    }
