/* Scattering of exp(ikx) from the bump q = 1.5 exp(-160 r^2), with the built-in Helmholtz kernel
 * and the rule of order 10. The total field is checked against values found by partial waves.
 * docs/scattering.md derives the equation. */
#include "example_tools.h"

enum { SIDE = 200, N = SIDE * SIDE, ORDER = 10, TARGETS = 2 };

int main(void) {
    static double complex b[N], f[N], density[N], field[N];
    const double k = 40, h = 1.0 / SIDE, first = -0.5 + h / 2;
    const double targets[2 * TARGETS] = {0.5, 0, 1, 0.5};
    const double complex known[TARGETS] = {-0.987981214697 + 0.606002728189 * I,
                                           -1.122057663839 + 0.673934772478 * I};

    for (int i = 0; i < N; i++) {
        double px = first + h * (i % SIDE), py = first + h * (i / SIDE);
        double q = 1.5 * exp(-160 * (px * px + py * py));
        b[i] = -k * k * q;
        f[i] = k * k * q * cexp(I * k * px);
    }

    hss_tree *tree;
    hss_solver *solver;
    double complex scattered[TARGETS];
    check(hss_tree_create_grid(SIDE, SIDE, first, first, h, h, &tree));
    check(hss_solver_create(tree, HSS_COMPLEX, &solver));
    check(hss_set_green_kernel(solver, HSS_HELMHOLTZ, k, 0, ORDER));
    check(hss_set_coefficients(solver, NULL, b, NULL));
    check(hss_set_tolerance(solver, 1e-11));
    check(hss_set_progress(solver, progress_bar, NULL));
    check(hss_factor(solver));
    check(hss_solve(solver, HSS_NO_TRANS, 1, f, N, density, N, NULL));
    check(hss_evaluate(solver, TARGETS, targets, 1, density, N, scattered, TARGETS));
    check(hss_evaluate_on_grid(solver, 1, density, N, field, N));
    hss_solver_free(solver);
    hss_tree_free(tree);

    for (int i = 0; i < N; i++) field[i] += cexp(I * k * (first + h * (i % SIDE)));
    draw("gaussian_bump.png", SIDE, field, 2);

    int passed = 1;
    for (int t = 0; t < TARGETS; t++) {
        double px = targets[2 * t], py = targets[2 * t + 1];
        double complex u = cexp(I * k * px) + scattered[t];
        double error = cabs(u - known[t]);
        printf("u(%.1f, %.1f) = %.12f %+.12fi, error %.1e\n", px, py, creal(u), cimag(u), error);
        passed &= error < 1e-9;
    }
    return passed ? EXIT_SUCCESS : EXIT_FAILURE;
}
