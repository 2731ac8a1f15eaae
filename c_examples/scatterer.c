/* The scatterer of Corona, Martinsson and Zorin, a square that waves cannot enter, lit by a point source.
 * A cheap factor at 1e-4 preconditions a solve to 1e-10. It writes a picture of the total field.
 * The check is reciprocity: the source and the receiver may change places. */
#define _XOPEN_SOURCE 600 /* M_PI, j0 and y0 */
#include "example_tools.h"

enum { SIDE = 240, N = SIDE * SIDE, ORDER = 6 };
static const double k = 8 * M_PI, h = 4.0 / SIDE, first = -2 + 2.0 / SIDE;

static hss_solver *create(const hss_tree *tree, const double complex *b, double tolerance) {
    hss_solver *solver;
    check(hss_solver_create(tree, HSS_COMPLEX, &solver));
    check(hss_set_green_kernel(solver, HSS_HELMHOLTZ, k, 0, ORDER));
    check(hss_set_coefficients(solver, NULL, b, NULL));
    check(hss_set_tolerance(solver, tolerance));
    return solver;
}

int main(void) {
    static double complex b[N], incident[2][N], density[2][N], field[N];
    const double stations[2][2] = {{-1.6, 0.7}, {0.4, -1.7}}; /* between the grid's points */

    for (int i = 0; i < N; i++) {
        double x = first + h * (i % SIDE), y = first + h * (i / SIDE);
        double q = -(1 + tanh(10 * (0.9 - fabs(x)))) * (1 + tanh(10 * (0.9 - fabs(y)))) / 4;
        b[i] = -k * k * q;
        for (int source = 0; source < 2; source++) {
            double kr = k * hypot(x - stations[source][0], y - stations[source][1]);
            incident[source][i] = (I * j0(kr) - y0(kr)) / 4;
            density[source][i] = -b[i] * incident[source][i];
        }
    }

    hss_tree *tree;
    check(hss_tree_create_grid(SIDE, SIDE, first, first, h, h, &tree));
    hss_solver *solver = create(tree, b, 1e-10), *cheap = create(tree, b, 1e-4);
    int32_t steps;
    double complex received[2][2];
    check(hss_set_progress(cheap, progress_bar, NULL));
    check(hss_factor(cheap));
    check(hss_solve_preconditioned(solver, cheap, HSS_NO_TRANS, 2, density, N, density, N, 20, &steps, NULL));
    check(hss_evaluate(solver, 2, stations[0], 2, density, N, received, 2));
    check(hss_evaluate_on_grid(solver, 1, density, N, field, N));
    hss_solver_free(solver);
    hss_solver_free(cheap);
    hss_tree_free(tree);

    for (int i = 0; i < N; i++) field[i] += incident[0][i];
    draw("scatterer.png", SIDE, field, 0.08);
    double difference = cabs(received[0][1] / received[1][0] - 1);
    printf("%d steps; reciprocity holds to %.1e\n", steps, difference);
    return difference < 1e-8 ? EXIT_SUCCESS : EXIT_FAILURE;
}
