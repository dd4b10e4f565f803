/* A stand-in for a vendor's FMU: tau y' = gain u - y, and z = gain u + bias, with faults on request.
   It has the co-simulation interface of FMI 2.0, and both interfaces of FMI 1.0. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum { U, Y, Z, GAIN, TAU, BIAS, FAULT, FAULT_TIME, STEPS, INSTANCES, CLOCK, STOP, REALS };
enum { NONE, CRASH, HANG, ERROR, NOT_A_NUMBER, EXIT, TERMINATE, DIVIDE, OVERWRITE, CHATTER, STEADY, EAGER, ONCE, FORGET };
typedef void (*Logger)(void *, const char *, int, const char *, const char *, ...);
typedef struct { Logger logger; void *allocate, *release, *finished, *environment; } Callbacks;
typedef struct { double r[REALS], time; char flags[2], entered, unstepped; Logger log; } Lag;

static int instances;

#ifndef STRICT /* refuses the calls that FMI 2.0 forbids */
#define STRICT 0
#endif

#ifdef NEEDS_HELPER
extern int helper(void);
int uses_helper(void) { return helper(); }
#endif

static Lag *create(Logger logger) {
    Lag *m = calloc(1, sizeof *m);
    m->r[GAIN] = m->r[TAU] = 1;
    m->r[INSTANCES] = ++instances;
    m->log = logger;
    return m;
}

static int set_up(Lag *m, double start, int has_stop, double stop) {
    m->time = start;
    m->r[STOP] = has_stop ? stop : 1e30;
    return 0;
}

static int initialise(Lag *m) {
    if (m->r[FAULT] == DIVIDE && m->r[U] == 0) {
        m->log(0, "lag", 3, "", "division by zero");
        return 3;
    }
    if (m->r[FAULT] == FORGET) m->r[U] = 0;
    if (m->r[FAULT] == OVERWRITE) m->r[GAIN] = 1;
    if (m->r[FAULT] == STEADY) m->r[Y] = m->r[GAIN] * m->r[U];
    return 0;
}

static int get(Lag *m, const unsigned *references, size_t n, double *values) {
    m->r[Z] = m->r[GAIN] * m->r[U] + m->r[BIAS];
    m->r[CLOCK] = m->time;
    for (size_t i = 0; i < n; i++) values[i] = m->r[references[i]];
    return 0;
}

static int set(Lag *m, const unsigned *references, size_t n, const double *values) {
    for (size_t i = 0; i < n; i++) m->r[references[i]] = values[i];
    return 0;
}

static int step(Lag *m, double t, double h) {
    if (t != m->time || t + h > m->r[STOP]) return 3;
    if (m->r[FAULT] != NONE && t >= m->r[FAULT_TIME]) {
        m->log(0, "lag", 1, "", "valve %d is stuck", 7);
        printf("printed by the FMU\n");
        switch ((int)m->r[FAULT]) {
        case CRASH: *(volatile int *)0 = 0; break;
        case HANG: for (volatile int forever = 1; forever;) {} break;
        case ERROR: return 3;
        case NOT_A_NUMBER: m->r[Y] = NAN; break;
        case EXIT: exit(0);
        case TERMINATE: return 2;
        }
    }
    m->r[Y] += (m->r[GAIN] * m->r[U] - m->r[Y]) * (1 - exp(-h / m->r[TAU]));
    m->r[STEPS]++;
    m->time = t + h;
    return 0;
}

void *fmi2Instantiate(char *name, int type, char *guid, char *uri, Callbacks *c) {
#ifdef CUTS_URI
    if (uri[sizeof "file:///" - 1] != '/') return 0;
#endif
    return create(c->logger);
}
int fmi2SetupExperiment(Lag *m, int has_tolerance, double tolerance, double start, int has_stop, double stop) {
    return set_up(m, start, has_stop, stop);
}
int fmi2EnterInitializationMode(Lag *m) {
    m->entered = 1;
    if (m->r[FAULT] == ONCE && m->r[INSTANCES] > 1) abort();
    return m->r[FAULT] == EAGER && m->r[U] == 0 ? 3 : 0;
}
int fmi2ExitInitializationMode(Lag *m) { return m->unstepped = 0, initialise(m); }
int fmi2GetReal(Lag *m, unsigned *r, size_t n, double *v) { return STRICT && m->unstepped ? 3 : get(m, r, n, v); }
int fmi2SetReal(Lag *m, unsigned *r, size_t n, double *v) {
    m->unstepped = 1;
    return STRICT && *r == U && !m->entered ? 3 : set(m, r, n, v);
}
int fmi2DoStep(Lag *m, double t, double h) { return m->unstepped = 0, step(m, t, h); }
int fmi2GetBooleanStatus(Lag *m, int kind, int *value) { *value = 1; return 0; }
int fmi2GetRealStatus(Lag *m, int kind, double *value) { *value = m->time; return 0; }
int fmi2Terminate(Lag *m) { return 0; }
void fmi2FreeInstance(Lag *m) { free(m); }

typedef struct { Logger logger; void *allocate, *release, *finished; } Callbacks1;
typedef struct { char converged, references, values, terminate, timed; double next; } Events1;

void *lag_fmiInstantiateSlave(char *name, char *guid, char *uri, char *mime, double timeout, char visible,
                              char interactive, Callbacks1 c) { return create(c.logger); }
int lag_fmiInitializeSlave(Lag *m, double start, char has_stop, double stop) {
    return set_up(m, start, has_stop, stop) || initialise(m);
}
int lag_fmiDoStep(Lag *m, double t, double h) { return step(m, t, h); }
int lag_fmiTerminateSlave(Lag *m) { return 0; }
void lag_fmiFreeSlaveInstance(Lag *m) { free(m); }
int lag_fmiGetReal(Lag *m, unsigned *r, size_t n, double *v) { return get(m, r, n, v); }
int lag_fmiSetReal(Lag *m, unsigned *r, size_t n, double *v) { return set(m, r, n, v); }
int lag_fmiGetBoolean(Lag *m, unsigned *r, size_t n, char *v) { *v = m->flags[*r]; return 0; }
int lag_fmiSetBoolean(Lag *m, unsigned *r, size_t n, char *v) { m->flags[*r] = *v; return 0; }

/* As model exchange, y jumps by 1 at t = 2.5, and its nominal value is zero, as in some real FMUs. */
void *lag_fmiInstantiateModel(char *name, char *guid, Callbacks1 c) { return create(c.logger); }
int lag_fmiEventUpdate(Lag *m, char intermediate, Events1 *e) {
    if (m->time >= 2.5 && !m->r[STEPS]++) m->r[Y] += 1;
    if (m->time < 2.5) m->r[STEPS] = 0;
    *e = (Events1){1, 0, 1, 0, m->time < 2.5, 2.5};
    return 0;
}
int lag_fmiInitialize(Lag *m, char c, double tolerance, Events1 *e) { return lag_fmiEventUpdate(m, 0, e); }
int lag_fmiSetTime(Lag *m, double t) { m->time = t; return 0; }
int lag_fmiSetContinuousStates(Lag *m, double *x) { m->r[Y] = *x; return 0; }
int lag_fmiGetContinuousStates(Lag *m, double *x) { *x = m->r[Y]; return 0; }
int lag_fmiGetNominalContinuousStates(Lag *m, double *x) { *x = 0; return 0; }
int lag_fmiGetDerivatives(Lag *m, double *dx) { *dx = (m->r[GAIN] * m->r[U] - m->r[Y]) / m->r[TAU]; return 0; }
int lag_fmiCompletedIntegratorStep(Lag *m, char *event) { *event = 0; return 0; }
int lag_fmiTerminate(Lag *m) { return 0; }
void lag_fmiFreeModelInstance(Lag *m) { free(m); }
