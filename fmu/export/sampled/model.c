/* What the FMI shell needs to know of $name, whose code is step.c. */
#include "$name.h"
#include "block.h"

static const char TYPES[] = {$types};
static const double STARTS[] = {$starts};

static void init_block(void *state)
{
    ${name}_init(state, NULL);
}

static void step_block(void *state, const double *in, double *out)
{
    out[$outputs - 1] = ${name}_step(state, in, out);
}

Block thermoloop_block(void)
{
    const Block block = {"$guid", TYPES, STARTS,
                         $inputs, $outputs, sizeof TYPES, sizeof(${name}_state), $sample_time, init_block, step_block};
    return block;
}
