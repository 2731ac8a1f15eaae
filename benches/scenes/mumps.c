/* The LDL^T factor of MUMPS, for one complex symmetric matrix at a time. */
#include <stdint.h>
#include <zmumps_c.h>

enum { START = -1, FINISH = -2, SOLVE = 3, ANALYSE_AND_FACTOR = 4, SYMMETRIC = 2, WHOLE_WORLD = -987654 };
/* The places of some settings in ICNTL. */
enum { ERRORS = 0, WARNINGS = 1, STATISTICS = 2, MATCHING = 5, ORDERING = 6, SCALING = 7, GRAPH = 11, SPARE_ROOM = 13 };

static ZMUMPS_STRUC_C mumps;

static int run(int job) {
    mumps.job = job;
    zmumps_c(&mumps);
    return mumps.infog[0];
}

/* It takes one triangle, and the place of each unknown in the order of elimination. All count from 1. The result is
 * negative after a failure. */
int factor(int n, int64_t count, int *rows, int *columns, ZMUMPS_COMPLEX *entries, int *places) {
    mumps = (ZMUMPS_STRUC_C){.par = 1, .sym = SYMMETRIC, .comm_fortran = WHOLE_WORLD};
    run(START);
    mumps.icntl[ERRORS] = mumps.icntl[WARNINGS] = mumps.icntl[STATISTICS] = 0;
    /* The matrix is well scaled and comes with its order, so all searches for better ones would only cost time. */
    mumps.icntl[MATCHING] = mumps.icntl[SCALING] = 0;
    mumps.icntl[ORDERING] = mumps.icntl[GRAPH] = 1;
    mumps.icntl[SPARE_ROOM] = 40;
    mumps.n = n;
    mumps.nnz = count;
    mumps.irn = rows;
    mumps.jcn = columns;
    mumps.a = entries;
    mumps.perm_in = places;
    return run(ANALYSE_AND_FACTOR);
}

int solve(int count, ZMUMPS_COMPLEX *columns) {
    mumps.nrhs = count;
    mumps.lrhs = mumps.n;
    mumps.rhs = columns;
    return run(SOLVE);
}

void release(void) { run(FINISH); }
