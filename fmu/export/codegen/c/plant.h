/* One running model: its memory, and its messages. */

#define HISTORY_SAMPLES 7 /* of a piece: five to fit it, and two to check it */

typedef enum { INSTANTIATED, INITIALISING, RUNNING, IN_EVENT, TERMINATED, FAILED } Phase;

/* What is up to date. Each later flag is cleared with the earlier ones. */
enum {
    HAS_DERIVED = 1,
    HAS_MODES = 2,
    HAS_ALGEBRAICS = 4,
    HAS_RATES = 8,
    HAS_OUTPUTS = 16,
    HAS_LOCALS = 32,
    HAS_WATCH = 64,
    HAS_CHECKED = 128
};

/* All that get and set state must carry, but for the history of the delays. It is followed in memory by y, k, the
 * warnings already given, and y and its rates at the end of the history. */
typedef struct {
    double time, stop, tolerance, next_step, last_error;
    double next_event, ticked_until, announced_event, history_end;
    size_t n_pieces;
    Phase phase;
    int fresh, states_were_reset;
} State;

#define LANES 8

/* The solver's latest step. Its vectors are `stride` long. */
typedef struct {
    double start, length, end, error, next_length;
    int stride, n_timed;
    const int* timed_rows; /* of the equations that have the time in them, and their slopes by it */
    const double* timed_slopes;
    double *start_y, *start_f, *end_y, *between_y, *stage_f, *stages;
    Iteration iteration;
} Step;

typedef struct {
    fmi2CallbackFunctions callbacks;
    fmi2Type interface;
    char* name;
    int warned_in_call;
    double* memory;
    size_t state_size;
    State* state;
    double *y, *k, *warned, *past_y, *past_rates;
    double* history; /* room for `capacity` pieces, of which the first `forgotten` are no longer needed */
    size_t capacity, forgotten;
    double step_start, step_end; /* of the importer's step that is being recorded */
    double *updates, *schedule, *lengths, *samples, *present_y, *present_rates;
    double *rates, *outputs, *locals, *watched, *numbers, *jacobian, *unknowns, *fallback, *expanded, *work;
    double *probe, *probe_k, *probe_f, *probe_watched;
    System algebraic, initial;
    Step step;
} Plant;

static void report(Plant* p, fmi2Status status, const char* format, ...) {
    char text[2048], escaped[2 * sizeof text], *end = escaped;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    /* The logger takes a format, but not every importer expands it: pass the text itself. */
    for (const char* c = text; *c; c++) {
        if (*c == '%' || *c == '#') *end++ = *c; /* #r12# would name a variable */
        *end++ = *c;
    }
    *end = 0;
    if (p->callbacks.logger)
        p->callbacks.logger(p->callbacks.componentEnvironment, p->name, status,
                            status == fmi2Error ? "logStatusError" : "logStatusWarning", escaped);
}

#define FAIL(p, ...) (report(p, fmi2Error, __VA_ARGS__), 0)

static int is_fresh(const Plant* p, int flag) { return p->state->fresh & flag; }
static void mark_fresh(Plant* p, int flag) { p->state->fresh |= flag; }
static void outdate(Plant* p, int from_flag) { p->state->fresh &= from_flag - 1; }

static double instant(double t) { return INSTANT * (fabs(t) + 1e-4); }

static void derive(Plant* p) {
    if (!is_fresh(p, HAS_DERIVED)) model.derive(p->state->time, p->y, p->k, p->k + model.first_derived, p->work);
    mark_fresh(p, HAS_DERIVED);
}

static void restore_defaults(Plant* p) {
    memset(p->state, 0, p->state_size);
    copy(p->k, model.defaults, model.first_derived);
    p->state->tolerance = DEFAULT_TOLERANCE;
    p->state->last_error = 1;
    p->state->stop = INFINITY;
    p->state->next_event = NEVER;
    p->forgotten = 0;
}

static void step_lay_out(Step* s, Arena* arena) {
    double** vectors[] = {&s->start_y, &s->start_f, &s->end_y, &s->between_y, &s->stage_f};
    s->stride = (model.nx + model.nz + LANES - 1) / LANES * LANES;
    for (size_t i = 0; i < sizeof vectors / sizeof *vectors; i++) *vectors[i] = take(arena, s->stride);
    s->stages = take(arena, N_STAGES * s->stride);
    iteration_lay_out(&s->iteration, arena);
}

static NOT_INLINED void lay_out(Plant* p, Arena* arena) {
    int n = model.nx + model.nz, n_watched = 2 * model.n_modes + model.n_assertions;
    p->state = (State*)take(arena, (sizeof(State) + sizeof(double) - 1) / sizeof(double));
    p->y = take(arena, n);
    p->k = take(arena, model.n_known);
    p->warned = take(arena, model.n_assertions);
    p->past_y = take(arena, model.n_delays ? n : 0);
    p->past_rates = take(arena, model.n_delays ? n : 0);
    p->state_size = arena->used * sizeof(double);

    p->rates = take(arena, n);
    p->outputs = take(arena, model.n_outputs);
    p->locals = take(arena, model.n_locals);
    p->watched = take(arena, n_watched);
    p->numbers = take(arena, model.n_numbers);
    p->jacobian = take(arena, nonzeros(model.jacobian_pattern));
    p->unknowns = take(arena, model.n_initial);
    p->fallback = take(arena, model.n_initial);
    p->expanded = take(arena, n + model.n_solved);
    p->work = take(arena, model.n_work);
    p->updates = take(arena, model.n_memories + 2 * model.n_resets);
    p->schedule = take(arena, model.n_times + 2 * model.n_samplers);
    p->lengths = take(arena, 2 * model.n_delays);
    p->samples = take(arena, HISTORY_SAMPLES * model.n_delays);
    p->present_y = take(arena, n);
    p->present_rates = take(arena, n);
    p->probe = take(arena, n);
    p->probe_k = take(arena, model.n_known);
    p->probe_f = take(arena, n);
    p->probe_watched = take(arena, n_watched);
    p->algebraic = (System){.n = model.nz, .pattern = &model.algebraic, .owner = p};
    p->initial = (System){.n = model.n_initial, .pattern = &model.initial, .owner = p};
    system_lay_out(&p->algebraic, arena);
    system_lay_out(&p->initial, arena);
    step_lay_out(&p->step, arena);
}
