/* The past of every delayed expression, as pieces of polynomials that keep to the solver's tolerance.
 *
 * A delay reads only between two jumps of its source, `since` and `until`. Passing one is an event.
 */

#define MAX_HISTORY_BYTES 500e6
#define SHORTEST_PIECE 1e-6 /* of the step that it is cut from: it ends the search for a kink */
#define PIECES_IN_A_STEP 8  /* a step never runs into a piece that is shorter than this share of it */

/* A piece is its start and length, then for each delay whether it begins with a jump, and five differences. */
enum { PIECE_START, PIECE_LENGTH, PIECE_HEAD, DIFFERENCES = 5, PIECE_PART = 1 + DIFFERENCES };

static size_t piece_size(void) { return PIECE_HEAD + (size_t)model.n_delays * PIECE_PART; }
static double* piece(const Plant* p, size_t j) { return p->history + (p->forgotten + j) * piece_size(); }
static double* part(double* piece, int delay) { return piece + PIECE_HEAD + delay * PIECE_PART; }
static double* delay_slots(double* k, int delay) { return k + model.first_delay + delay * DELAY_SLOTS; }

/* Make room for that many pieces. */
static NOT_INLINED int reserve_history(Plant* p, size_t count) {
    size_t bytes = piece_size() * sizeof(double);
    if (p->forgotten + count <= p->capacity) return 1;
    if (p->forgotten) memmove(p->history, piece(p, 0), p->state->n_pieces * bytes);
    p->forgotten = 0;
    if (2 * count <= p->capacity) return 1;
    double* larger = (double)count * bytes > MAX_HISTORY_BYTES ? NULL : realloc(p->history, 3 * count * bytes);
    if (!larger)
        return FAIL(p, "At time %.9g s the history of the delays needs more than %g MB, or than is free. Shorten the "
                       "longest delay.", p->state->time, MAX_HISTORY_BYTES / 1e6);
    p->history = larger;
    p->capacity = 3 * count;
    return 1;
}

static NOT_INLINED double* new_piece(Plant* p, double start, double length) {
    if (!reserve_history(p, p->state->n_pieces + 1)) return NULL;
    double* added = memset(piece(p, p->state->n_pieces++), 0, piece_size() * sizeof(double));
    added[PIECE_START] = start;
    added[PIECE_LENGTH] = length;
    return added;
}

/* The last piece that starts at or before t, or else the first. */
static NOT_INLINED size_t piece_at(const Plant* p, double t) {
    size_t low = 0, high = p->state->n_pieces;
    while (high - low > 1) {
        size_t middle = low + (high - low) / 2;
        *(piece(p, middle)[PIECE_START] <= t ? &low : &high) = middle;
    }
    return low;
}

/* Newton's forward formula through five even samples, at a share of their span, and its slope by that share. */
static double polynomial(const double* differences, double share, double* slope) {
    double value = differences[DIFFERENCES - 1], x = (DIFFERENCES - 1) * share, rate = 0;
    for (int i = DIFFERENCES - 2; i >= 0; i--) {
        rate = (rate * (x - i) + value) / (i + 1);
        value = differences[i] + value * (x - i) / (i + 1);
    }
    *slope = (DIFFERENCES - 1) * rate;
    return value;
}

static double value_in(double* found, int delay, double t, double* slope) {
    double length = found[PIECE_LENGTH];
    double value = polynomial(part(found, delay) + 1, length > 0 ? (t - found[PIECE_START]) / length : 0, slope);
    *slope = length > 0 ? *slope / length : 0;
    return value;
}

/* Fill in each delay's slots. Past a jump or the end of the history, the source goes on as a straight line. */
static NOT_INLINED void look_back(Plant* p, double t, const double* y, double* k) {
    for (int pass = 0; pass < model.delay_passes; pass++) {
        model.delay_lengths(t, y, k, p->lengths, p->work);
        for (int i = 0; i < model.n_delays; i++) {
            double *slots = delay_slots(k, i), moment = t - p->lengths[i], until = slots[DELAY_UNTIL];
            double known = fmin(fmax(moment, slots[DELAY_SINCE]), fmin(until, p->state->history_end));
            double* found = piece(p, piece_at(p, known < until ? known : nextafter(until, -INFINITY)));
            double value = value_in(found, i, known, slots + DELAY_SLOPE);
            k[model.first_delayed_value + i] = value + slots[DELAY_SLOPE] * (moment - known);
            slots[DELAY_MOMENT] = moment;
        }
    }
}

/* Run a kernel. Until the history begins, the initialisation gives the delays their values. */
static void call(Plant* p, Kernel* kernel, double t, const double* y, double* k, double* result) {
    if (p->state->n_pieces) look_back(p, t, y, k);
    kernel(t, y, k, result, p->work);
}

/* The time of the source's first jump after t, or of its last one before t. */
static NOT_INLINED double jump_after(const Plant* p, int delay, double t) {
    for (size_t j = piece_at(p, t); j < p->state->n_pieces; j++)
        if (piece(p, j)[PIECE_START] > t && *part(piece(p, j), delay)) return piece(p, j)[PIECE_START];
    return NEVER;
}

static NOT_INLINED double jump_before(const Plant* p, int delay, double t) {
    for (size_t j = piece_at(p, t) + 1; j-- > 0;)
        if (piece(p, j)[PIECE_START] < t && *part(piece(p, j), delay)) return piece(p, j)[PIECE_START];
    return -NEVER;
}

/* Take each delay across the jumps that its modes say it has reached. */
static void pass_jumps(const Plant* p, double* k) {
    for (int i = 0; i < model.n_delays; i++) {
        double *slots = delay_slots(k, i), *modes = k + FIRST_MODE + model.delays[i].first_mode;
        if (modes[0]) {
            slots[DELAY_UNTIL] = jump_after(p, i, fmax(slots[DELAY_UNTIL], slots[DELAY_MOMENT]));
            slots[DELAY_SINCE] = jump_before(p, i, slots[DELAY_UNTIL]);
        } else if (modes[1]) {
            slots[DELAY_SINCE] = jump_before(p, i, fmin(slots[DELAY_SINCE], slots[DELAY_MOMENT]));
            slots[DELAY_UNTIL] = jump_after(p, i, slots[DELAY_SINCE]);
        }
        modes[0] = modes[1] = 0;
    }
}

static double allowed_error(const Plant* p, int delay, double size) {
    return p->state->tolerance * (size + ABSOLUTE_TOLERANCE_RATIO * model.delays[delay].scale);
}

/* Before the start, each source has always had its initial value. */
static int begin_history(Plant* p) {
    if (!model.n_delays) return 1;
    double* first = new_piece(p, -NEVER, 0);
    if (!first) return 0;
    for (int i = 0; i < model.n_delays; i++) part(first, i)[1] = p->k[model.first_delayed_value + i];
    p->state->history_end = p->state->time;
    return 1;
}

/* After an event. A change within the solver's error, as of a variable that is solved anew, is no jump. */
static int record_jumps(Plant* p) {
    double t = p->state->time, slope, *added = NULL;
    call(p, model.delay_sources, t, p->y, p->k, p->samples);
    size_t last = p->state->n_pieces - 1;
    for (int i = 0; i < model.n_delays; i++) {
        if (delay_slots(p->k, i)[DELAY_MOMENT] < piece(p, 0)[PIECE_START] && p->lengths[i] <= p->lengths[model.n_delays + i])
            return FAIL(p, "At time %.9g s the delay at %s has grown beyond the history that was kept. Give it a "
                           "third argument: its longest time.", t, model.delays[i].place);
        double change = p->samples[i] - value_in(piece(p, last), i, p->state->history_end, &slope);
        if (!(fabs(change) > 10 * allowed_error(p, i, fabs(p->samples[i])))) continue;
        if (!added && !(added = new_piece(p, t, 0))) return 0;
        *part(added, i) = 1;
        delay_slots(p->k, i)[DELAY_UNTIL] = fmin(delay_slots(p->k, i)[DELAY_UNTIL], t);
    }
    for (int i = 0; added && i < model.n_delays; i++) part(added, i)[1] = p->samples[i];
    p->state->history_end = t;
    return 1;
}

typedef void Mover(Plant* p, double t); /* sets the time and y to a point of the step that is being recorded */

static NOT_INLINED int record_span(Plant* p, Mover* move, double from, double to, double shortest) {
    /* The last two lie where the polynomial errs most, and in no simple ratio to a period of the source. */
    static const double shares[HISTORY_SAMPLES] = {0, 0.25, 0.5, 0.75, 1, 0.0889271, 0.9032587};
    int n = model.n_delays, fits = 1;
    for (int j = 0; j < HISTORY_SAMPLES; j++) {
        move(p, shares[j] == 1 ? to : from + shares[j] * (to - from));
        call(p, model.delay_sources, p->state->time, p->y, p->k, p->samples + j * n);
    }
    double* added = new_piece(p, from, to - from);
    if (!added) return 0;
    for (int i = 0; i < n; i++) {
        double *differences = part(added, i) + 1, size = 0, slope;
        for (int j = 0; j < DIFFERENCES; j++) size = fmax(size, fabs(differences[j] = p->samples[j * n + i]));
        for (int order = 1; order < DIFFERENCES; order++)
            for (int j = DIFFERENCES - 1; j >= order; j--) differences[j] -= differences[j - 1];
        for (int j = DIFFERENCES; j < HISTORY_SAMPLES; j++)
            if (fabs(polynomial(differences, shares[j], &slope) - p->samples[j * n + i]) > allowed_error(p, i, size))
                fits = 0;
    }
    if (fits || to - from < shortest) {
        p->state->history_end = to;
        return 1;
    }
    p->state->n_pieces--;
    double middle = from + (to - from) / 2;
    return record_span(p, move, from, middle, shortest) && record_span(p, move, middle, to, shortest);
}

/* Add the step that has just ended, and forget what no delay can reach any more. */
static int record_step(Plant* p, Mover* move) {
    double from = p->state->history_end, to = p->state->time, longest = 0;
    if (to <= from) return 1;
    if (!record_span(p, move, from, to, fmax(SHORTEST_PIECE * (to - from), 100 * instant(to)))) return 0;
    move(p, to);
    for (int i = 0; i < model.n_delays; i++) longest = fmax(longest, p->lengths[model.n_delays + i]);
    size_t needless = piece_at(p, from - longest * (1 + 1e-6) - 4 * instant(from));
    p->forgotten += needless;
    p->state->n_pieces -= needless;
    return 1;
}

/* Steps cannot follow a delay all the way down to 0. Over this time the straight line is good enough. */
static double shortest_reach(const Plant* p, int delay) {
    return 1e-4 * fmin(p->lengths[model.n_delays + delay], 1) + 1e-10 * fabs(p->state->time);
}

/* How long a step may be if it is to read only what is in the history. A delay that varies may shrink. */
static NOT_INLINED double history_reach(Plant* p) {
    double reach = NEVER;
    look_back(p, p->state->time, p->y, p->k);
    for (int i = 0; i < model.n_delays; i++) {
        double length = p->lengths[i] < p->lengths[model.n_delays + i] ? p->lengths[i] / 2 : p->lengths[i];
        if (length > 0) reach = fmin(reach, fmax(length, shortest_reach(p, i)));
    }
    return reach;
}

/* The same, cut short before any detail of the history that a step so long could overlook. */
static double step_within_history(Plant* p, double wanted) {
    double step = fmin(wanted, history_reach(p));
    for (int i = 0; i < model.n_delays; i++) {
        double moment = delay_slots(p->k, i)[DELAY_MOMENT];
        for (size_t j = piece_at(p, moment) + 1; j < p->state->n_pieces; j++) {
            double distance = piece(p, j)[PIECE_START] - moment, length = piece(p, j)[PIECE_LENGTH];
            if (distance >= step) break;
            if (length > 0 && distance > fmax(PIECES_IN_A_STEP * length, shortest_reach(p, i))) step = distance;
        }
    }
    return step;
}

/* Whether a step to (t, y) has read what had not been recorded. */
static int outruns_history(Plant* p, double t, const double* y) {
    look_back(p, t, y, p->k);
    for (int i = 0; i < model.n_delays; i++)
        if (p->lengths[i] > 0 && t - p->lengths[i] > p->state->history_end + 2 * shortest_reach(p, i)) return 1;
    return 0;
}
