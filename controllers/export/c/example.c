/* Replays test_vector.csv through the controller, and checks its moves. Run it on the machine that it is meant for:
 *
 *     cc -std=c99 -O2 example.c $name.c -lm -o example && ./example test_vector.csv
 *
 * After the heading, each line has the time, the inputs in the order of the header, and the moves to expect.
 */
#include <math.h>
#include <stdio.h>

#include "$name.h"

static const double ALLOWED[${NAME}_OUTPUTS] = {$allowed};

static int read_numbers(FILE *file, double *numbers, int count)
{
    for (int i = 0; i < count; i++)
        if (fscanf(file, "%lf,", &numbers[i]) != 1) return 0;
    return 1;
}

int main(int argc, char **argv)
{
    static ${name}_state state;
    double time, in[${NAME}_INPUTS], out[${NAME}_OUTPUTS], expected[${NAME}_OUTPUTS];
    int samples = 0, wrong = 0;
    const char *path = argc > 1 ? argv[1] : "test_vector.csv";
    FILE *file = fopen(path, "r");
    if (!file) {
        perror(path);
        return 2;
    }
    for (int c = 0; c != '\n' && c != EOF;) c = fgetc(file);

    ${name}_init(&state, in);
    while (read_numbers(file, &time, 1) && read_numbers(file, in, ${NAME}_INPUTS)
           && read_numbers(file, expected, ${NAME}_OUTPUTS)) {
        ${name}_step(&state, in, out);
        for (int j = 0; j < ${NAME}_OUTPUTS; j++)
            if (!(fabs(out[j] - expected[j]) <= ALLOWED[j]) && !wrong++)
                printf("At t = %g s, move %d is %.17g and should be %.17g.\n", time, j, out[j], expected[j]);
        samples++;
    }
    fclose(file);
    printf("%d of $samples samples replayed, %d moves wrong.\n", samples, wrong);
    return wrong || samples != $samples;
}
