/* A small real problem for the C tests: a logarithmic kernel on a grid, or on its points as a cloud.
   It is valid as C and as C++. */
#include <hsssolve.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#define EXPECT(condition)                                                                          \
    do {                                                                                           \
        if (!(condition)) {                                                                        \
            fprintf(stderr, "%s:%d: %s (%s)\n", __FILE__, __LINE__, #condition, hss_last_error()); \
            exit(EXIT_FAILURE);                                                                    \
        }                                                                                          \
    } while (0)
#define OK(call) EXPECT((call) == HSS_OK)

static double entry(double dx, double dy) { return 1e-3 * log(dx * dx + dy * dy); }

static int32_t kernel(int64_t m, const double *t, int64_t n, const double *s, void *out, void *data) {
    (void)data;
    for (int64_t j = 0; j < n; j++)
        for (int64_t i = 0; i < m; i++) ((double *)out)[i + m * j] = entry(t[2 * i] - s[2 * j], t[2 * i + 1] - s[2 * j + 1]);
    return 0;
}

static double row_scale(int i) { return sin(i); }

static inline hss_solver *create(int nx, int ny, int as_points) {
    const int n = nx * ny;
    double *values = (double *)malloc(2 * n * sizeof(double));
    EXPECT(values);
    for (int i = 0; i < n; i++) {
        values[2 * i] = i % nx;
        values[2 * i + 1] = i / nx;
    }
    hss_tree *tree;
    hss_solver *solver;
    OK(as_points ? hss_tree_create_points(n, 2, values, &tree) : hss_tree_create_grid(nx, ny, 0, 0, 1, 1, &tree));
    OK(hss_solver_create(tree, HSS_REAL, &solver));
    hss_tree_free(tree);
    for (int i = 0; i < n; i++) values[i] = row_scale(i);
    OK(hss_set_kernel(solver, kernel, NULL, HSS_SYMMETRIC | HSS_TRANSLATION_INVARIANT));
    OK(hss_set_coefficients(solver, NULL, values, NULL));
    OK(hss_set_threads(solver, 2));
    free(values);
    return solver;
}

/* Solves for a vector of ones, and checks some rows of the true matrix. */
static inline void solve_and_check(const hss_solver *solver, int nx, int ny) {
    const int n = nx * ny;
    double *x = (double *)calloc(n, sizeof(double));
    EXPECT(x);
    for (int i = 0; i < n; i++) x[i] = 1;
    OK(hss_solve(solver, HSS_NO_TRANS, 1, x, n, x, n, NULL));
    for (int i = 0; i < n; i += 1 + n / 20) {
        double sum = x[i];
        for (int j = 0; j < n; j++)
            if (j != i) sum += row_scale(i) * entry(i % nx - j % nx, i / nx - j / nx) * x[j];
        EXPECT(fabs(sum - 1) < 1e-6);
    }
    free(x);
}
