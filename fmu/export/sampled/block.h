/* What the FMI shell needs of a sampled block. Value references count its inputs, outputs and constants. */
#ifndef BLOCK_H
#define BLOCK_H

#include <stddef.h>

typedef struct {
    const char *guid;
    const char *types;    /* by value reference: R for Real, I for Integer, B for Boolean */
    const double *starts; /* by value reference */
    size_t inputs, outputs, variables, state_size;
    double sample_time;
    void (*init)(void *state);
    void (*step)(void *state, const double *in, double *out);
} Block;

Block thermoloop_block(void);

#endif
