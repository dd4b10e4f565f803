/* The few routines of libgfortran 3 and 4 that LAPACK and MINPACK call. Text lengths are ints in both. */
#include <stdio.h>
#include <stdlib.h>

enum { TERMINAL = 6 }; /* the unit of "write (*, ...)" */
typedef struct { int flags, unit; } Statement; /* how the block of every I/O statement begins */

static unsigned char padded(const char *text, int length, int i) { return i < length ? text[i] : ' '; }

void _gfortran_concat_string(int length, char *result, int na, const char *a, int nb, const char *b) {
    for (int i = 0; i < length; i++) result[i] = i < na ? a[i] : padded(b, nb, i - na);
}

int _gfortran_compare_string(int na, const char *a, int nb, const char *b) {
    for (int i = 0; i < na || i < nb; i++)
        if (padded(a, na, i) != padded(b, nb, i)) return padded(a, na, i) < padded(b, nb, i) ? -1 : 1;
    return 0;
}

int _gfortran_string_len_trim(int length, const char *text) {
    while (length > 0 && text[length - 1] == ' ') length--;
    return length;
}

int _gfortran_pow_i4_i4(int base, int exponent) {
    unsigned power = 1, square = base;
    if (exponent < 0 && base != 1 && base != -1) return 0;
    for (; exponent; exponent /= 2, square *= square)
        if (exponent % 2) power *= square;
    return (int)power;
}

void _gfortran_stop_string(const char *text, int length) {
    fprintf(stderr, "error: Fortran STOP %.*s\n", text ? length : 0, text ? text : "");
    exit(EXIT_FAILURE);
}

/* A message loses its format. Output to a file or a string could feed the results, so it ends the run. */
void _gfortran_st_write(Statement *statement) {
    if (statement->unit != TERMINAL) {
        fputs("error: the FMU writes to a file or a string in Fortran, and needs the real libgfortran\n", stderr);
        exit(EXIT_FAILURE);
    }
    fputs("warning: Fortran message:", stderr);
}

void _gfortran_st_write_done(Statement *statement) { fputc('\n', stderr); }

void _gfortran_transfer_character_write(Statement *statement, const char *text, int length) {
    fprintf(stderr, " %.*s", length, text);
}

void _gfortran_transfer_integer_write(Statement *statement, const void *number, int bytes) {
    if (bytes == sizeof(int)) fprintf(stderr, " %d", *(const int *)number);
}
