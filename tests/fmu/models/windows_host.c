/* Steps a Windows FMU as co-simulation, with a row of inputs from standard input for each row of outputs.
   Arguments: the DLL, its GUID, the step, the number of inputs, then the inputs' and outputs' references. */
#include <stdio.h>
#include <stdlib.h>
#include <windows.h>

#include "fmi2FunctionTypes.h"

#define FMI(name) ((fmi2##name##TYPE *)GetProcAddress(dll, "fmi2" #name))
#define CALL(name, ...) \
    if (FMI(name)(__VA_ARGS__) > fmi2Warning) return fputs(#name " failed\n", stderr), 1

enum { MOST = 64 };

static void logger(void *environment, const char *name, fmi2Status status, const char *category,
                   const char *message, ...) {
    fputs(message, stderr);
}

int main(int count, char **arguments) {
    HMODULE dll = LoadLibraryA(arguments[1]);
    if (!dll) return fputs("the DLL does not load\n", stderr), 1;
    double step = atof(arguments[3]), values[MOST];
    int inputs = atoi(arguments[4]), outputs = count - 5 - inputs;
    fmi2ValueReference references[MOST];
    for (int i = 5; i < count; i++) references[i - 5] = atoi(arguments[i]);

    const fmi2CallbackFunctions callbacks = {logger, calloc, free};
    fmi2Component c = FMI(Instantiate)("host", fmi2CoSimulation, arguments[2], "", &callbacks, 0, 0);
    CALL(SetupExperiment, c, 0, 0, 0, 0, 0);
    CALL(EnterInitializationMode, c);
    for (int k = 0;; k++) {
        for (int i = 0; i < inputs; i++)
            if (scanf("%lf", &values[i]) != 1) return 0;
        CALL(SetReal, c, references, inputs, values);
        if (k == 0) CALL(ExitInitializationMode, c);
        CALL(DoStep, c, k * step, step, 1);
        CALL(GetReal, c, references + inputs, outputs, values);
        for (int i = 0; i < outputs; i++) printf("%.17g%c", values[i], i + 1 < outputs ? ' ' : '\n');
    }
}
