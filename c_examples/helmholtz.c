/* Plane waves from several directions on a penetrable bump, with one factorization:
 *
 *     x_i + b_i * sum over j != i of K(p_i, p_j) x_j = f_i,    K = h^2 (i/4) H0(kr).
 *
 * The kernel gets its parameters through user_data. Residuals are checked by direct summation. */
#define _XOPEN_SOURCE 600 /* M_PI, j0 and y0 */
#include "example_tools.h"

enum { SIDE = 56, N = SIDE * SIDE, WAVES = 3 };

struct medium {
    double k, cell_area;
};

static double complex green(const struct medium *medium, const double *target, const double *source) {
    double kr = medium->k * hypot(target[0] - source[0], target[1] - source[1]);
    return medium->cell_area * (I * j0(kr) - y0(kr)) / 4;
}

static int32_t kernel(int64_t m, const double *targets, int64_t n, const double *sources, void *out,
                      void *user_data) {
    double complex *block = out;
    for (int64_t j = 0; j < n; j++)
        for (int64_t i = 0; i < m; i++) block[i + m * j] = green(user_data, targets + 2 * i, sources + 2 * j);
    return 0;
}

int main(void) {
    static double points[N][2];
    static double complex b[N], f[WAVES][N], x[WAVES][N];
    const double tolerance = 1e-10, k = 20, h = 1.0 / SIDE, first = -0.5 + h / 2;
    struct medium medium = {.k = k, .cell_area = h * h};

    for (int i = 0; i < N; i++) {
        double px = points[i][0] = first + h * (i % SIDE);
        double py = points[i][1] = first + h * (i / SIDE);
        b[i] = -k * k * exp(-40 * (px * px + py * py));
        for (int wave = 0; wave < WAVES; wave++) {
            double angle = 2 * M_PI * wave / WAVES;
            f[wave][i] = -b[i] * cexp(I * k * (px * cos(angle) + py * sin(angle)));
        }
    }

    hss_tree *tree;
    hss_solver *solver;
    check(hss_tree_create_grid(SIDE, SIDE, first, first, h, h, &tree));
    check(hss_solver_create(tree, HSS_COMPLEX, &solver));
    check(hss_set_kernel(solver, kernel, &medium, HSS_SYMMETRIC | HSS_TRANSLATION_INVARIANT | HSS_THREAD_SAFE));
    check(hss_set_coefficients(solver, NULL, b, NULL));
    check(hss_set_tolerance(solver, tolerance));
    check(hss_factor(solver));
    check(hss_solve(solver, HSS_NO_TRANS, WAVES, f, N, x, N, NULL));
    hss_solver_free(solver);
    hss_tree_free(tree);

    double error[WAVES] = {0}, size[WAVES] = {0};
    for (int i = 0; i < N; i++) {
        double complex sum[WAVES] = {0};
        for (int j = 0; j < N; j++) {
            if (j == i) continue;
            double complex entry = green(&medium, points[i], points[j]);
            for (int wave = 0; wave < WAVES; wave++) sum[wave] += entry * x[wave][j];
        }
        for (int wave = 0; wave < WAVES; wave++) {
            error[wave] = hypot(error[wave], cabs(f[wave][i] - x[wave][i] - b[i] * sum[wave]));
            size[wave] = hypot(size[wave], cabs(f[wave][i]));
        }
    }

    int passed = 1;
    for (int wave = 0; wave < WAVES; wave++) {
        printf("wave %d: true residual %.1e\n", wave, error[wave] / size[wave]);
        passed &= error[wave] <= tolerance * size[wave];
    }
    return passed ? EXIT_SUCCESS : EXIT_FAILURE;
}
