/* The FMI 2.0 co-simulation and model-exchange interface of a ThermoLoop model.
 *
 * This file and its headers are the same for every model. They are one translation unit, so that an FMU
 * exports nothing but the FMI functions.
 */
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "fmi2Functions.h"
#include "model.h"
#include "casadi.h"

#define DEFAULT_TOLERANCE 1e-6
#define ABSOLUTE_TOLERANCE_RATIO 1e-2 /* of the relative tolerance, for a variable of scale 1 */

#include "newton.h"
#include "iteration.h"
#include "plant.h"
#include "history.h"
#include "equations.h"
#include "events.h"
#include "initialisation.h"
#include "values.h"
#include "rosenbrock.h"
#include "stepping.h"
#include "exchange.h"

#define IN(phase) (1 << (phase))
#define INITIALISED (IN(RUNNING) | IN(IN_EVENT))
#define ANY_PHASE (~0)

/* Begin an FMI function: `p` is the instance, or the call is refused. */
#define ENTER(phases)                                  \
    Plant* p = c;                                      \
    if (!enter(p, phases, __func__)) return fmi2Error

/* The same for a function that only one of the two interfaces has. */
#define ENTER_AS(kind, phases)                                                                 \
    ENTER(phases);                                                                             \
    if (p->interface != (kind))                                                                \
    return leave(p, FAIL(p, "%s cannot be called on an instance of the other interface.", __func__))

static NOT_INLINED int enter(Plant* p, int phases, const char* function) {
    if (!p) return 0;
    p->warned_in_call = 0;
    if (phases & IN(p->state->phase)) return 1;
    return FAIL(p, p->state->phase == FAILED ? "%s cannot be called after an error. Reset the instance first."
                                             : "%s cannot be called at this stage of a simulation.", function);
}

static fmi2Status leave(Plant* p, int succeeded) {
    if (succeeded) return p->warned_in_call ? fmi2Warning : fmi2OK;
    p->state->phase = FAILED;
    return fmi2Error;
}

static fmi2Status refuse(fmi2Component c, const char* what) {
    if (c) report(c, fmi2Error, "This FMU does not provide %s.", what);
    return fmi2Error;
}

/* Creation and initialisation */

const char* fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }
const char* fmi2GetVersion(void) { return fmi2Version; }

fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t n, const fmi2String categories[]) {
    return c ? fmi2OK : fmi2Error; /* only errors and warnings are logged, and those always */
}

void fmi2FreeInstance(fmi2Component c) {
    Plant* p = c;
    if (!p) return;
    free(p->history);
    free(p->memory);
    free(p->name);
    free(p);
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type interface, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions* callbacks, fmi2Boolean visible, fmi2Boolean logging) {
    Plant* p = calloc(1, sizeof *p);
    if (!p) return NULL;
    if (callbacks) memcpy(&p->callbacks, callbacks, sizeof *callbacks);
    if (!name) name = "";
    p->interface = interface;
    p->name = malloc(strlen(name) + 1);
    Arena arena = {NULL, 0};
    lay_out(p, &arena);
    p->memory = calloc(arena.used, sizeof(double));
    if (p->name && p->memory) {
        memcpy(p->name, name, strlen(name) + 1);
        arena = (Arena){p->memory, 0};
        lay_out(p, &arena);
        p->algebraic.residuals = algebraic_residuals;
        p->algebraic.jacobian = algebraic_jacobian;
        p->initial.residuals = initial_residuals;
        p->initial.jacobian = initial_jacobian;
        restore_defaults(p);
        if (guid && !strcmp(guid, model.guid)) return p;
        report(p, fmi2Error, "The GUID in modelDescription.xml is not that of this binary.");
    }
    fmi2FreeInstance(p);
    return NULL;
}

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance, fmi2Real start,
                               fmi2Boolean has_stop, fmi2Real stop) {
    ENTER(IN(INSTANTIATED));
    if (!isfinite(start)) return leave(p, FAIL(p, "The start time is not a finite number."));
    if (has_stop && !(stop >= start)) return leave(p, FAIL(p, "The stop time lies before the start time."));
    if (has_tolerance && tolerance > 0) p->state->tolerance = fmin(fmax(tolerance, 1e-13), 1e-2);
    p->state->time = start;
    p->state->stop = has_stop ? stop : INFINITY;
    outdate(p, HAS_DERIVED);
    return fmi2OK;
}

fmi2Status fmi2EnterInitializationMode(fmi2Component c) {
    ENTER(IN(INSTANTIATED));
    p->state->phase = INITIALISING;
    return fmi2OK;
}

fmi2Status fmi2ExitInitializationMode(fmi2Component c) {
    ENTER(IN(INITIALISING));
    if (!refresh(p) || !check_assertions(p) || !end_initialisation(p)) return leave(p, 0);
    return leave(p, refresh(p) && check_assertions(p));
}

fmi2Status fmi2Terminate(fmi2Component c) {
    ENTER(ANY_PHASE);
    if (IN(p->state->phase) & INITIALISED) p->state->phase = TERMINATED;
    return fmi2OK;
}

fmi2Status fmi2Reset(fmi2Component c) {
    ENTER(ANY_PHASE);
    restore_defaults(p);
    return fmi2OK;
}

/* Variables */

static const Variable* find(Plant* p, fmi2ValueReference reference, Type type) {
    if (reference < (unsigned)model.n_variables && model.variables[reference].type == type)
        return &model.variables[reference];
    report(p, fmi2Error, "No variable of this type has the value reference %u.", reference);
    return NULL;
}

static NOT_INLINED int get(Plant* p, const Variable* variable, double* value) {
    if (variable->access >= PARAMETER || (variable->access == START_VALUE && p->state->phase <= INITIALISING)) {
        *value = p->k[variable->slot];
        return 1;
    }
    if (!refresh(p)) return 0;
    *value = value_of(p, variable);
    if (isfinite(*value)) return 1;
    if (!check_assertions(p)) return 0;
    return FAIL(p, "At time %.9g s %s is not a finite number. Look for a division by zero, or a root or "
                   "logarithm of a negative number.", p->state->time, variable->name);
}

static NOT_INLINED int set(Plant* p, fmi2ValueReference reference, Type type, double value) {
    const Variable* variable = find(p, reference, type);
    if (!variable) return 0;
    if (variable->access == READ_ONLY) return FAIL(p, "%s is computed by the model and cannot be set.", variable->name);
    if (variable->access == START_VALUE && p->state->phase > INITIALISING)
        return FAIL(p, "%s can be set only before the simulation starts.", variable->name);
    if (!isfinite(value)) return FAIL(p, "%s cannot be set to %g.", variable->name, value);
    if (p->k[variable->slot] != value) outdate(p, HAS_DERIVED);
    p->k[variable->slot] = value;
    return 1;
}

#define ACCESSORS(Name, TYPE, CONVERT)                                                                          \
    fmi2Status fmi2Get##Name(fmi2Component c, const fmi2ValueReference vr[], size_t n, fmi2##Name values[]) {   \
        ENTER(ANY_PHASE);                                                                                       \
        for (size_t i = 0; i < n; i++) {                                                                        \
            double value;                                                                                       \
            const Variable* variable = find(p, vr[i], TYPE);                                                    \
            if (!variable) return fmi2Error;                                                                    \
            if (!get(p, variable, &value)) return p->state->phase <= INITIALISING ? fmi2Error : leave(p, 0);    \
            values[i] = (fmi2##Name)(TYPE == REAL ? value : round(fmax(fmin(value, INT_MAX), INT_MIN)));        \
        }                                                                                                       \
        return leave(p, 1);                                                                                     \
    }                                                                                                           \
    fmi2Status fmi2Set##Name(fmi2Component c, const fmi2ValueReference vr[], size_t n,                          \
                             const fmi2##Name values[]) {                                                       \
        ENTER(IN(INSTANTIATED) | IN(INITIALISING) | INITIALISED);                                               \
        for (size_t i = 0; i < n; i++)                                                                          \
            if (!set(p, vr[i], TYPE, CONVERT values[i])) return fmi2Error;                                      \
        return fmi2OK;                                                                                          \
    }

ACCESSORS(Real, REAL, +)
ACCESSORS(Integer, INTEGER, +)
ACCESSORS(Boolean, BOOLEAN, !!)

fmi2Status fmi2GetString(fmi2Component c, const fmi2ValueReference vr[], size_t n, fmi2String values[]) {
    return n ? refuse(c, "String variables") : fmi2OK;
}

fmi2Status fmi2SetString(fmi2Component c, const fmi2ValueReference vr[], size_t n, const fmi2String values[]) {
    return n ? refuse(c, "String variables") : fmi2OK;
}

fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, const fmi2ValueReference unknowns[], size_t n_unknowns,
                                        const fmi2ValueReference knowns[], size_t n_knowns, const fmi2Real seed[],
                                        fmi2Real result[]) {
    return refuse(c, "directional derivatives");
}

/* Saving and restoring. A saved state is the state and then the history. Serialised, the GUID comes first. */

static size_t history_size(const State* state) { return state->n_pieces * piece_size() * sizeof(double); }

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate* saved) {
    ENTER(ANY_PHASE);
    char* bytes = realloc(*saved, p->state_size + history_size(p->state));
    if (!bytes) return leave(p, FAIL(p, "Out of memory."));
    *saved = memcpy(bytes, p->state, p->state_size);
    if (p->state->n_pieces) memcpy(bytes + p->state_size, piece(p, 0), history_size(p->state));
    return fmi2OK;
}

fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate saved) {
    ENTER(ANY_PHASE);
    if (!saved) return refuse(c, "a way to restore a null state");
    if (!reserve_history(p, ((State*)saved)->n_pieces)) return leave(p, 0);
    memcpy(p->state, saved, p->state_size);
    if (p->state->n_pieces) memcpy(piece(p, 0), (char*)saved + p->state_size, history_size(p->state));
    outdate(p, HAS_RATES);
    return fmi2OK;
}

fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate* saved) {
    if (!saved) return fmi2OK;
    free(*saved);
    *saved = NULL;
    return fmi2OK;
}

static size_t serialised_size(const Plant* p, const State* saved) {
    return strlen(model.guid) + p->state_size + history_size(saved);
}

fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate saved, size_t* size) {
    ENTER(ANY_PHASE);
    if (!saved) return refuse(c, "the size of a null state");
    *size = serialised_size(p, saved);
    return fmi2OK;
}

fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate saved, fmi2Byte bytes[], size_t size) {
    ENTER(ANY_PHASE);
    if (!saved || size < serialised_size(p, saved)) return refuse(c, "a way to serialise into so small a buffer");
    memcpy(bytes, model.guid, strlen(model.guid));
    memcpy(bytes + strlen(model.guid), saved, p->state_size + history_size(saved));
    return fmi2OK;
}

fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size, fmi2FMUstate* saved) {
    ENTER(ANY_PHASE);
    State head;
    size_t skip = strlen(model.guid);
    int is_ours = size >= skip + p->state_size && !memcmp(bytes, model.guid, skip);
    if (is_ours) memcpy(&head, bytes + skip, sizeof head);
    if (!is_ours || head.n_pieces > size || size != serialised_size(p, &head))
        return refuse(c, "a way to restore the state of another FMU");
    if (!(*saved = malloc(size - skip))) return leave(p, FAIL(p, "Out of memory."));
    memcpy(*saved, bytes + skip, size - skip);
    return fmi2OK;
}

/* Co-simulation */

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real now, fmi2Real step, fmi2Boolean no_rollback) {
    ENTER_AS(fmi2CoSimulation, IN(RUNNING));
    if (!(step >= 0) || !isfinite(step)) return leave(p, FAIL(p, "Cannot take a step of %g s.", step));
    double rounding = 1e-9 * (fabs(now) + 1) + 1e-6 * step; /* importers add up their steps */
    if (!(fabs(now - p->state->time) <= rounding))
        return leave(p, FAIL(p, "A step begins at time %.12g s, but the FMU is at %.12g s.", now, p->state->time));
    if (now + step > p->state->stop + rounding)
        return leave(p, FAIL(p, "A step to time %.12g s passes the stop time of %.12g s.", now + step, p->state->stop));
    return leave(p, advance(p, now + step));
}

fmi2Status fmi2CancelStep(fmi2Component c) { return refuse(c, "asynchronous steps"); }

fmi2Status fmi2SetRealInputDerivatives(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                                       const fmi2Integer orders[], const fmi2Real values[]) {
    return refuse(c, "input interpolation");
}

fmi2Status fmi2GetRealOutputDerivatives(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                                        const fmi2Integer orders[], fmi2Real values[]) {
    return refuse(c, "output derivatives");
}

fmi2Status fmi2GetStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Status* value) { return fmi2Discard; }
fmi2Status fmi2GetIntegerStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Integer* value) { return fmi2Discard; }
fmi2Status fmi2GetStringStatus(fmi2Component c, const fmi2StatusKind kind, fmi2String* value) { return fmi2Discard; }

fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Real* value) {
    ENTER(ANY_PHASE);
    if (kind != fmi2LastSuccessfulTime) return fmi2Discard;
    *value = p->state->time;
    return fmi2OK;
}

fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean* value) {
    if (kind != fmi2Terminated) return fmi2Discard;
    *value = fmi2False;
    return fmi2OK;
}

/* Model exchange */

#define FAR_FUTURE 1e50 /* less than Modelica.Constants.inf. An importer may square it */

static int has_size(Plant* p, size_t given, int expected) {
    return given == (size_t)expected || FAIL(p, "Expected %d values, not %lu.", expected, (unsigned long)given);
}

fmi2Status fmi2EnterEventMode(fmi2Component c) {
    ENTER_AS(fmi2ModelExchange, INITIALISED);
    if (p->state->phase == RUNNING && (model.n_delays || model.n_discrete < model.n_memories)) {
        if (!complete_step(p)) return leave(p, 0);
        remember(p, model.n_discrete); /* their left limits */
    }
    p->state->phase = IN_EVENT;
    outdate(p, HAS_MODES);
    return fmi2OK;
}

fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo* info) {
    ENTER_AS(fmi2ModelExchange, IN(IN_EVENT));
    memset(info, 0, sizeof *info);
    if (!refresh(p) || !check_assertions(p)) return leave(p, 0);
    info->valuesOfContinuousStatesChanged = p->state->states_were_reset;
    p->state->states_were_reset = 0;
    info->nextEventTime = p->state->announced_event = event_to_announce(p);
    info->nextEventTimeDefined = info->nextEventTime < FAR_FUTURE;
    return leave(p, 1);
}

fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c) {
    ENTER_AS(fmi2ModelExchange, IN(IN_EVENT));
    if (!refresh(p)) return leave(p, 0);
    p->state->phase = RUNNING;
    return fmi2OK;
}

fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean no_rollback, fmi2Boolean* enter_event_mode,
                                       fmi2Boolean* terminate) {
    ENTER_AS(fmi2ModelExchange, IN(RUNNING));
    *terminate = *enter_event_mode = fmi2False;
    if (!complete_step(p)) return leave(p, 0);
    *enter_event_mode = needs_event(p);
    return leave(p, *enter_event_mode || check_assertions(p));
}

fmi2Status fmi2SetTime(fmi2Component c, fmi2Real time) {
    ENTER_AS(fmi2ModelExchange, IN(INSTANTIATED) | IN(INITIALISING) | INITIALISED);
    if (time != p->state->time) outdate(p, HAS_MODES);
    p->state->time = time;
    return fmi2OK;
}

fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real x[], size_t n) {
    ENTER_AS(fmi2ModelExchange, INITIALISED);
    if (!has_size(p, n, model.n_exposed_states)) return fmi2Error;
    for (size_t i = 0; i < n; i++) p->y[i] = x[i] / model.scales[i];
    outdate(p, HAS_MODES);
    return fmi2OK;
}

fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real x[], size_t n) {
    ENTER(ANY_PHASE);
    if (!has_size(p, n, model.n_exposed_states)) return fmi2Error;
    if (p->state->phase <= INITIALISING && !refresh(p)) return fmi2Error;
    for (size_t i = 0; i < n; i++) x[i] = p->y[i] * model.scales[i];
    return fmi2OK;
}

fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real nominals[], size_t n) {
    ENTER(ANY_PHASE);
    if (!has_size(p, n, model.n_exposed_states)) return fmi2Error;
    for (size_t i = 0; i < n; i++) nominals[i] = model.scales[i];
    return fmi2OK;
}

/* fmi2Discard asks the importer's solver for a shorter step. */
fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real derivatives[], size_t n) {
    ENTER(ANY_PHASE);
    if (!has_size(p, n, model.n_exposed_states)) return fmi2Error;
    if (!refresh(p)) return fmi2Discard;
    const double* f = rates(p);
    for (size_t i = 0; i < n; i++) derivatives[i] = f[i] * model.scales[i];
    int bad = first_not_finite(f, (int)n);
    if (bad < 0) return fmi2OK;
    report(p, fmi2Discard, "At time %.9g s der(%s) is not a finite number.", p->state->time, model.names[bad]);
    return fmi2Discard;
}

fmi2Status fmi2GetEventIndicators(fmi2Component c, fmi2Real indicators[], size_t n) {
    ENTER(ANY_PHASE);
    if (!has_size(p, n, model.n_modes)) return fmi2Error;
    if (!refresh(p)) return fmi2Discard;
    const double* margins = watch(p) + model.n_modes;
    for (size_t i = 0; i < n; i++) indicators[i] = isfinite(margins[i]) ? fmin(margins[i], FAR_FUTURE) : 1;
    return fmi2OK;
}
