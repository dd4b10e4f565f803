/* What the generated model gives the integrator.
 *
 * The equations F(t, y, k) are the rates of the states and then the algebraic constraints. The unknowns y are the
 * states and then the algebraic variables, each divided by its scale. k holds the inputs and then the constants.
 */
#ifndef THERMOLOOP_EQUATIONS_H
#define THERMOLOOP_EQUATIONS_H

#include "kernel.h"

/* The nonzeros of a Jacobian, row by row. Its columns are the unknowns and then the inputs. */
typedef struct {
    const int *starts, *columns;
} Rows;

typedef struct {
    int states, unknowns, inputs, constants, outputs, work;
    Kernel *equations, *jacobian;
    Kernel* read; /* the outputs, and then the nonzeros of their Jacobian */
    Rows equation_rows, output_rows;
    const int* order; /* of elimination, which keeps the factors sparse */
} Equations;

extern const Equations equations;

#endif
