/* Takes the tank of test_fmi.py through the FMI calls, right and wrong, for a memory checker to watch. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "fmi2Functions.h"
#include "model.h"

#define EXPECT(status, call) \
    if ((call) != (status)) printf("line %d: %s\n", __LINE__, #call), exit(1)

static void logger(void* environment, const char* name, fmi2Status status, const char* category,
                   const char* message, ...) {
    puts(message);
}

static fmi2Status set(fmi2Component c, const char* name, double value) {
    fmi2ValueReference reference = 0;
    while (strcmp(model.variables[reference].name, name)) reference++;
    return fmi2SetReal(c, &reference, 1, &value);
}

static void read_everything(fmi2Component c) {
    double value;
    for (fmi2ValueReference i = 0; i <= (unsigned)model.n_variables; i++) {
        int is_real = i < (unsigned)model.n_variables && model.variables[i].type == REAL;
        EXPECT(is_real ? fmi2OK : fmi2Error, fmi2GetReal(c, &i, 1, &value));
    }
}

static fmi2Component start(fmi2Type interface) {
    const fmi2CallbackFunctions callbacks = {logger};
    fmi2Component c = fmi2Instantiate("tank", interface, model.guid, "", &callbacks, 0, 0);
    EXPECT(NULL, fmi2Instantiate(NULL, interface, "another", NULL, NULL, 0, 0));
    EXPECT(fmi2Error, fmi2DoStep(c, 0, 1, 1));
    EXPECT(fmi2OK, fmi2SetupExperiment(c, 0, 0, 0, 0, 0));
    EXPECT(fmi2OK, fmi2EnterInitializationMode(c));
    read_everything(c);
    EXPECT(fmi2OK, fmi2ExitInitializationMode(c));
    return c;
}

static void co_simulate(fmi2Component c) {
    fmi2FMUstate saved = NULL, copied = NULL;
    size_t size;
    EXPECT(fmi2OK, fmi2GetFMUstate(c, &saved));
    EXPECT(fmi2OK, set(c, "Q", 1400));
    EXPECT(fmi2Warning, fmi2DoStep(c, 0, 40, 1));
    EXPECT(fmi2Error, fmi2DoStep(c, 40, 1000, 1));

    EXPECT(fmi2OK, fmi2SerializedFMUstateSize(c, saved, &size));
    char* bytes = malloc(size);
    EXPECT(fmi2Error, fmi2SerializeFMUstate(c, saved, bytes, size - 1));
    EXPECT(fmi2OK, fmi2SerializeFMUstate(c, saved, bytes, size));
    EXPECT(fmi2Error, fmi2DeSerializeFMUstate(c, bytes, size - 1, &copied));
    EXPECT(fmi2OK, fmi2DeSerializeFMUstate(c, bytes, size, &copied));
    EXPECT(fmi2OK, fmi2SetFMUstate(c, copied));
    EXPECT(fmi2OK, fmi2DoStep(c, 0, 10, 1));
    read_everything(c);
    EXPECT(fmi2OK, set(c, "C", 0));
    EXPECT(fmi2Error, fmi2DoStep(c, 10, 10, 1));
    fmi2FreeFMUstate(c, &saved);
    fmi2FreeFMUstate(c, &copied);
    free(bytes);

    EXPECT(fmi2OK, fmi2Reset(c));
    EXPECT(fmi2OK, set(c, "UA", 0)); /* no steady state: every method is tried */
    EXPECT(fmi2OK, fmi2EnterInitializationMode(c));
    EXPECT(fmi2Error, fmi2ExitInitializationMode(c));
}

static void exchange_model(fmi2Component c) {
    double x[2], rates[2], indicators[8];
    fmi2Boolean event = 1, stop;
    fmi2EventInfo info;
    EXPECT(fmi2Error, fmi2GetContinuousStates(c, x, 3));
    EXPECT(fmi2OK, fmi2GetContinuousStates(c, x, 2));
    EXPECT(fmi2OK, set(c, "Q", 380));
    for (int time = 1; time <= 200; time++) {
        if (event) {
            EXPECT(fmi2OK, fmi2EnterEventMode(c));
            EXPECT(fmi2OK, fmi2NewDiscreteStates(c, &info));
            EXPECT(fmi2OK, fmi2EnterContinuousTimeMode(c));
        }
        EXPECT(fmi2OK, fmi2GetDerivatives(c, rates, 2));
        x[0] += rates[0], x[1] += rates[1];
        EXPECT(fmi2OK, fmi2SetTime(c, time));
        EXPECT(fmi2OK, fmi2SetContinuousStates(c, x, 2));
        EXPECT(fmi2OK, fmi2GetEventIndicators(c, indicators, (size_t)model.n_modes));
        EXPECT(fmi2OK, fmi2CompletedIntegratorStep(c, 1, &event, &stop));
    }
    EXPECT(1, x[1] > 0);
    EXPECT(fmi2OK, fmi2Terminate(c));
}

int main(void) {
    fmi2Component first = start(fmi2CoSimulation), second = start(fmi2ModelExchange);
    co_simulate(first);
    exchange_model(second);
    fmi2FreeInstance(first);
    fmi2FreeInstance(second);
    return 0;
}
