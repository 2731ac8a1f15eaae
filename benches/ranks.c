/* One run of the benchmark `ranks`: ranks tissue|laplace SIDE THREADS shared|whole
 *
 * With `whole` it is a plain solver in one process. The first rank prints the seconds to factor, to solve, and to
 * solve each of a batch, then the residual and the passes, and the field at one point. Then come the mean and the
 * largest over the ranks of: the bytes of the factor, the peak memory, and the messages and bytes that were sent to
 * factor and to solve once. */
#define _XOPEN_SOURCE 600
#include <complex.h>
#include <hsssolve_mpi.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

enum { BATCH = 8, COUNTS = 6 };

static void check(hss_status status) {
    if (status == HSS_OK) return;
    fprintf(stderr, "%s\n", hss_last_error());
    MPI_Abort(MPI_COMM_WORLD, EXIT_FAILURE);
}

static double stat(const hss_solver *s, int32_t which) {
    double value;
    check(hss_get_stat(s, which, &value));
    return value;
}

static double now(void) {
    MPI_Barrier(MPI_COMM_WORLD);
    return MPI_Wtime();
}

static double peak(void) {
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    return 1024.0 * usage.ru_maxrss;
}

static double edge(double t) { return 0.5 + 0.5 * tanh(9 - 10 * fabs(t)); }

int main(int argc, char **argv) {
    int rank, ranks, level;
    MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &level);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    if (argc != 5) MPI_Abort(MPI_COMM_WORLD, EXIT_FAILURE);
    const int waves = !strcmp(argv[1], "tissue"), width = 1 + waves;
    const int64_t side = atoi(argv[2]), first = side * rank / ranks, rows = side * (rank + 1) / ranks - first;
    const int64_t own = side * rows;
    /* The tissue has 100 wavelengths on 1024 points. */
    const double h = 2.0 / side, corner = -1 + h / 2, k = waves * M_PI * 100 * side / 1024;
    double *b = calloc(width * own, sizeof *b), *f = calloc(BATCH * width * own, sizeof *f);
    for (int64_t i = 0; i < own; i++) {
        const double x = corner + h * (i % side), y = corner + h * (first + i / side);
        b[width * i] = waves ? -k * k * edge(x) * edge(y) * (0.5 + 0.3 * sin(7 * x + 1) * cos(5 * y))
                             : 1 + 0.5 * exp(-pow(x - 0.3, 2) - pow(y - 0.6, 2));
        const double complex value = -b[width * i] * cexp(I * (waves ? k : 5) * (0.8 * x + 0.6 * y));
        memcpy(&f[width * i], &value, width * sizeof *f);
    }

    hss_tree *tree;
    hss_solver *s;
    if (!strcmp(argv[4], "whole")) check(hss_tree_create_grid(side, side, corner, corner, h, h, &tree));
    else check(hss_tree_create_grid_mpi(MPI_COMM_WORLD, side, side, corner, corner, h, h, first, rows, &tree));
    check(hss_solver_create(tree, waves ? HSS_COMPLEX : HSS_REAL, &s));
    check(hss_set_threads(s, atoi(argv[3])));
    check(hss_set_green_kernel(s, waves ? HSS_HELMHOLTZ : HSS_LAPLACE, k, 0, waves ? 10 : 4));
    check(hss_set_coefficients(s, NULL, b, waves ? NULL : b));

    double residual, counts[COUNTS], field[2] = {0, 0}, *x = calloc(BATCH * width * own, sizeof *x), times[5];
    times[0] = now();
    check(hss_factor(s));
    times[1] = now();
    counts[2] = stat(s, HSS_STAT_MESSAGES_SENT), counts[3] = stat(s, HSS_STAT_BYTES_SENT);
    check(hss_solve(s, HSS_NO_TRANS, 1, f, own, x, own, &residual));
    times[2] = now();
    counts[4] = stat(s, HSS_STAT_MESSAGES_SENT) - counts[2], counts[5] = stat(s, HSS_STAT_BYTES_SENT) - counts[3];
    counts[0] = stat(s, HSS_STAT_FACTOR_BYTES), counts[1] = peak();
    check(hss_evaluate(s, 1, (double[]){1.6, 1.2}, 1, x, own, field, 1));
    for (int64_t i = width * own; i < BATCH * width * own; i++) x[i] = f[i] = f[i % (width * own)];
    times[3] = now();
    check(hss_solve(s, HSS_NO_TRANS, BATCH, f, own, x, own, NULL));
    times[4] = now();

    double sums[COUNTS], largest[COUNTS];
    MPI_Reduce(counts, sums, COUNTS, MPI_DOUBLE, MPI_SUM, 0, MPI_COMM_WORLD);
    MPI_Reduce(counts, largest, COUNTS, MPI_DOUBLE, MPI_MAX, 0, MPI_COMM_WORLD);
    if (rank == 0) {
        printf("%g %g %g %g %g %.17g %.17g", times[1] - times[0], times[2] - times[1], (times[4] - times[3]) / BATCH,
               residual, stat(s, HSS_STAT_PASSES), field[0], field[1]);
        for (int i = 0; i < COUNTS; i++) printf(" %g %g", sums[i] / ranks, largest[i]);
        printf("\n");
    }
    hss_solver_free(s);
    hss_tree_free(tree);
    free(b), free(f), free(x);
    return MPI_Finalize();
}
