/* A round lens, lit from eight directions with one factor. It writes a picture for each.
 * The lens looks the same from every side, so the field behind it must not depend on the direction. */
#define _XOPEN_SOURCE 600 /* M_PI */
#include "example_tools.h"

enum { SIDE = 200, N = SIDE * SIDE, WAVES = 8, ORDER = 10 };

int main(void) {
    static double complex b[N], incident[WAVES][N], density[WAVES][N], field[WAVES][N];
    const double k = 12 * M_PI, h = 2.0 / SIDE, first = -1 + h / 2;
    double behind[WAVES][2];

    for (int wave = 0; wave < WAVES; wave++) {
        behind[wave][0] = 1.5 * cos(2 * M_PI * wave / WAVES);
        behind[wave][1] = 1.5 * sin(2 * M_PI * wave / WAVES);
    }
    for (int i = 0; i < N; i++) {
        double x = first + h * (i % SIDE), y = first + h * (i / SIDE);
        double q = 0.7 * exp(-pow((x * x + y * y) / 0.16, 2));
        b[i] = -k * k * q;
        for (int wave = 0; wave < WAVES; wave++) {
            incident[wave][i] = cexp(I * k * (x * behind[wave][0] + y * behind[wave][1]) / 1.5);
            density[wave][i] = -b[i] * incident[wave][i]; /* the right-hand side, solved for in place */
        }
    }

    hss_tree *tree;
    hss_solver *solver;
    double complex scattered[WAVES][WAVES];
    check(hss_tree_create_grid(SIDE, SIDE, first, first, h, h, &tree));
    check(hss_solver_create(tree, HSS_COMPLEX, &solver));
    check(hss_set_green_kernel(solver, HSS_HELMHOLTZ, k, 0, ORDER));
    check(hss_set_coefficients(solver, NULL, b, NULL));
    check(hss_set_tolerance(solver, 1e-8));
    check(hss_set_progress(solver, progress_bar, NULL));
    check(hss_factor(solver));
    check(hss_solve(solver, HSS_NO_TRANS, WAVES, density, N, density, N, NULL));
    check(hss_evaluate_on_grid(solver, WAVES, density, N, field, N));
    check(hss_evaluate(solver, WAVES, behind[0], WAVES, density, N, scattered, WAVES));
    hss_solver_free(solver);
    hss_tree_free(tree);

    int passed = 1;
    for (int wave = 0; wave < WAVES; wave++) {
        char path[32];
        snprintf(path, sizeof path, "lens_%d.png", wave);
        for (int i = 0; i < N; i++) field[wave][i] += incident[wave][i];
        draw(path, SIDE, field[wave], 2.5);
        double difference = cabs(scattered[wave][wave] - scattered[0][0]);
        printf("the field behind the lens differs from the first by %.1e\n", difference);
        passed &= difference < 1e-6;
    }
    return passed ? EXIT_SUCCESS : EXIT_FAILURE;
}
