/* The FMI 2.0 co-simulation interface of a block that acts at fixed sample times. It is the same for every block.
 *
 * A step that begins at a sample time takes that sample, from the inputs as they are set. The outputs then hold.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "block.h"
#include "fmi2Functions.h"

#define SLACK 1e-6       /* of a sample, for a master whose clock has rounding errors */
#define MOST_SAMPLES 1e7 /* in one step */

typedef struct { /* all that changes, in one piece with no pointer */
    double start, samples, warned;
    double values[]; /* by value reference, and then the block's own state */
} Memory;

typedef struct {
    Block block;
    fmi2CallbackLogger logger;
    fmi2ComponentEnvironment environment;
    size_t size;
    Memory *memory;
    char name[];
} Instance;

static fmi2Status report(const Instance *m, fmi2Status status, const char *message)
{
    const char *category = status == fmi2Warning ? "logStatusWarning" : "logStatusError";
    if (m && m->logger) m->logger(m->environment, m->name, status, category, message);
    return status;
}

static int has(const Instance *m, const fmi2ValueReference *references, size_t count, char type, int to_set)
{
    for (size_t i = 0; m && i < count; i++) {
        if (references[i] >= (to_set ? m->block.inputs : m->block.variables) || m->block.types[references[i]] != type) {
            report(m, fmi2Error, to_set ? "No input has that type and reference." : "No variable has that type and reference.");
            return 0;
        }
    }
    return m != NULL;
}

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }
const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Status fmi2Reset(fmi2Component c)
{
    Instance *m = c;
    if (!m) return fmi2Error;
    memset(m->memory, 0, m->size);
    memcpy(m->memory->values, m->block.starts, m->block.variables * sizeof(double));
    m->block.init(m->memory->values + m->block.variables);
    return fmi2OK;
}

void fmi2FreeInstance(fmi2Component c)
{
    if (c) free(((Instance *)c)->memory);
    free(c);
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *callbacks, fmi2Boolean visible, fmi2Boolean logging)
{
    (void)resources, (void)visible, (void)logging;
    Instance *m = calloc(1, sizeof *m + (name ? strlen(name) : 0) + 1);
    if (!m) return NULL;
    if (name) strcpy(m->name, name);
    if (callbacks) {
        m->logger = callbacks->logger;
        m->environment = callbacks->componentEnvironment;
    }
    m->block = thermoloop_block();
    m->size = sizeof(Memory) + m->block.variables * sizeof(double) + m->block.state_size;
    if (type != fmi2CoSimulation)
        report(m, fmi2Error, "This FMU is for co-simulation only.");
    else if (!guid || strcmp(guid, m->block.guid))
        report(m, fmi2Error, "The GUID is not that of this binary.");
    else if ((m->memory = malloc(m->size)) && fmi2Reset(m) == fmi2OK)
        return m;
    fmi2FreeInstance(m);
    return NULL;
}

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance, fmi2Real start,
                               fmi2Boolean has_stop, fmi2Real stop)
{
    (void)has_tolerance, (void)tolerance, (void)has_stop, (void)stop;
    if (!c) return fmi2Error;
    ((Instance *)c)->memory->start = start;
    return fmi2OK;
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real size, fmi2Boolean final)
{
    Instance *m = c;
    fmi2Status status = fmi2OK;
    (void)final;
    if (!m) return fmi2Error;
    Memory *memory = m->memory;
    const double from = (time - memory->start) / m->block.sample_time, length = size / m->block.sample_time;
    const double to = from + length - fmin(SLACK, length / 2);
    if (!(size >= 0 && to - memory->samples < MOST_SAMPLES))
        return report(m, fmi2Error, "The step is negative, or spans over ten million samples.");
    for (; memory->samples < to; memory->samples++) {
        if (fabs(memory->samples - from) > SLACK && !memory->warned++)
            status = report(m, fmi2Warning,
                            "A sample time falls inside a communication step, so that sample has old inputs. "
                            "Use a step that divides the FMU's sample_time.");
        m->block.step(memory->values + m->block.variables, memory->values, memory->values + m->block.inputs);
    }
    return status;
}

#define ACCESSORS(Type, letter, stored)                                                                       \
    fmi2Status fmi2Get##Type(fmi2Component c, const fmi2ValueReference vr[], size_t n, fmi2##Type v[])        \
    {                                                                                                         \
        if (!has(c, vr, n, letter, 0)) return fmi2Error;                                                      \
        for (size_t i = 0; i < n; i++) v[i] = (fmi2##Type)((Instance *)c)->memory->values[vr[i]];             \
        return fmi2OK;                                                                                        \
    }                                                                                                         \
    fmi2Status fmi2Set##Type(fmi2Component c, const fmi2ValueReference vr[], size_t n, const fmi2##Type v[])  \
    {                                                                                                         \
        if (!has(c, vr, n, letter, 1)) return fmi2Error;                                                      \
        for (size_t i = 0; i < n; i++) ((Instance *)c)->memory->values[vr[i]] = stored;                       \
        return fmi2OK;                                                                                        \
    }

ACCESSORS(Real, 'R', v[i])
ACCESSORS(Integer, 'I', v[i])
ACCESSORS(Boolean, 'B', v[i] != 0)

fmi2Status fmi2GetString(fmi2Component c, const fmi2ValueReference vr[], size_t n, fmi2String v[])
{
    (void)v;
    return has(c, vr, n, 'S', 0) ? fmi2OK : fmi2Error;
}

fmi2Status fmi2SetString(fmi2Component c, const fmi2ValueReference vr[], size_t n, const fmi2String v[])
{
    (void)v;
    return has(c, vr, n, 'S', 1) ? fmi2OK : fmi2Error;
}

static fmi2Status store(const Instance *m, const void *bytes, fmi2FMUstate *state)
{
    if (!*state && !(*state = malloc(m->size))) return report(m, fmi2Error, "Out of memory.");
    memcpy(*state, bytes, m->size);
    return fmi2OK;
}

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *state)
{
    return c && state ? store(c, ((Instance *)c)->memory, state) : fmi2Error;
}

fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate state)
{
    if (!c || !state) return fmi2Error;
    memcpy(((Instance *)c)->memory, state, ((Instance *)c)->size);
    return fmi2OK;
}

fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *state)
{
    if (!c || !state) return fmi2Error;
    free(*state);
    *state = NULL;
    return fmi2OK;
}

/* What has nothing to do, and what the FMU does not declare. */
#if defined(__GNUC__)
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif
#define NOTHING { return c ? fmi2OK : fmi2Error; }
#define UNSUPPORTED { return report(c, fmi2Error, "This FMU does not declare that function."); }
#define NO_STATUS { return fmi2Discard; }

fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t n, const fmi2String categories[]) NOTHING
fmi2Status fmi2EnterInitializationMode(fmi2Component c) NOTHING
fmi2Status fmi2ExitInitializationMode(fmi2Component c) NOTHING
fmi2Status fmi2Terminate(fmi2Component c) NOTHING
fmi2Status fmi2CancelStep(fmi2Component c) UNSUPPORTED
fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate state, size_t *size) UNSUPPORTED
fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate state, fmi2Byte bytes[], size_t size) UNSUPPORTED
fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size, fmi2FMUstate *state) UNSUPPORTED
fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, const fmi2ValueReference unknowns[], size_t n,
                                        const fmi2ValueReference knowns[], size_t k, const fmi2Real seed[],
                                        fmi2Real result[]) UNSUPPORTED
fmi2Status fmi2SetRealInputDerivatives(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                                       const fmi2Integer order[], const fmi2Real v[]) UNSUPPORTED
fmi2Status fmi2GetRealOutputDerivatives(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                                        const fmi2Integer order[], fmi2Real v[]) UNSUPPORTED
fmi2Status fmi2GetStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Status *v) NO_STATUS
fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Real *v) NO_STATUS
fmi2Status fmi2GetIntegerStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Integer *v) NO_STATUS
fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *v) NO_STATUS
fmi2Status fmi2GetStringStatus(fmi2Component c, const fmi2StatusKind kind, fmi2String *v) NO_STATUS
