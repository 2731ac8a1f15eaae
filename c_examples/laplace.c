/* A variable-coefficient Laplace problem on [-1, 1]^2, with the kernel as a callback:
 *
 *     x_i + b_i * sum over j != i of K(p_i, p_j) c_j x_j = f_i,    K = -log(r) / 2 pi.
 *
 * The residual is checked by direct summation. */
#define _XOPEN_SOURCE 600 /* M_PI and clock_gettime */
#include "example_tools.h"
#include <time.h>

enum { SIDE = 128, N = SIDE * SIDE };

static double seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

static double green(const double *target, const double *source) {
    double dx = target[0] - source[0], dy = target[1] - source[1];
    return -log(dx * dx + dy * dy) / (4 * M_PI);
}

/* Fills the column-major m-by-n block. A target never coincides with a source. */
static int32_t kernel(int64_t m, const double *targets, int64_t n, const double *sources, void *out,
                      void *user_data) {
    double *block = out;
    (void)user_data;
    for (int64_t j = 0; j < n; j++)
        for (int64_t i = 0; i < m; i++) block[i + m * j] = green(targets + 2 * i, sources + 2 * j);
    return 0;
}

int main(void) {
    static double points[N][2], b[N], c[N], f[N], x[N];
    const double tolerance = 1e-10, h = 2.0 / SIDE, first = -1 + h / 2;

    for (int i = 0; i < N; i++) {
        double px = points[i][0] = first + h * (i % SIDE);
        double py = points[i][1] = first + h * (i / SIDE);
        b[i] = 1 + 0.5 * exp(-(px - 0.3) * (px - 0.3) - (py - 0.6) * (py - 0.6));
        c[i] = h * h; /* the quadrature weight */
        f[i] = cos(3 * px) * exp(py);
    }

    hss_tree *tree;
    hss_solver *solver;
    check(hss_tree_create_grid(SIDE, SIDE, first, first, h, h, &tree));
    check(hss_solver_create(tree, HSS_REAL, &solver));
    check(hss_set_kernel(solver, kernel, NULL, HSS_SYMMETRIC | HSS_TRANSLATION_INVARIANT | HSS_THREAD_SAFE));
    check(hss_set_coefficients(solver, NULL, b, c)); /* NULL: a is all ones */
    check(hss_set_tolerance(solver, tolerance));

    double start = seconds();
    check(hss_factor(solver));
    double factored = seconds();
    check(hss_solve(solver, HSS_NO_TRANS, 1, f, N, x, N, NULL));
    double solved = seconds(), bytes;
    check(hss_get_stat(solver, HSS_STAT_FACTOR_BYTES, &bytes));
    hss_solver_free(solver);
    hss_tree_free(tree);

    double error = 0, size = 0;
    for (int i = 0; i < N; i++) {
        double sum = 0;
        for (int j = 0; j < N; j++)
            if (j != i) sum += green(points[i], points[j]) * c[j] * x[j];
        error = hypot(error, f[i] - x[i] - b[i] * sum);
        size = hypot(size, f[i]);
    }

    printf("N              %d\n", N);
    printf("factor time    %.3f s\n", factored - start);
    printf("solve time     %.3f s\n", solved - factored);
    printf("factor memory  %.1f MB\n", bytes / 1e6);
    printf("true residual  %.1e (tolerance %.0e)\n", error / size, tolerance);
    return error <= tolerance * size ? EXIT_SUCCESS : EXIT_FAILURE;
}
