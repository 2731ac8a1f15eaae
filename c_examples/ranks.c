/* A plane wave on a lens, with the rows of the grid divided among MPI ranks. Run it with mpirun.
 * The check is the optical theorem: the power that is scattered is what the forward wave loses. */
#define _XOPEN_SOURCE 600 /* M_PI */
#include <hsssolve_mpi.h>

#include "example_tools.h"

enum { SIDE = 200, ANGLES = 256 };

int main(int argc, char **argv) {
    int rank, ranks, level;
    MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &level);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);

    const double k = 40, h = 2.0 / SIDE, corner = -1 + h / 2;
    const int first_row = SIDE * rank / ranks, rows = SIDE * (rank + 1) / ranks - first_row, own = SIDE * rows;
    double complex *b = malloc(own * sizeof *b), *density = malloc(own * sizeof *density);
    for (int i = 0; i < own; i++) {
        const double x = corner + h * (i % SIDE), y = corner + h * (first_row + i / SIDE);
        b[i] = -k * k * exp(-30 * (x * x + y * y));
        density[i] = -b[i] * cexp(I * k * x);
    }

    hss_tree *tree;
    hss_solver *solver;
    check(hss_tree_create_grid_mpi(MPI_COMM_WORLD, SIDE, SIDE, corner, corner, h, h, first_row, rows, &tree));
    check(hss_solver_create(tree, HSS_COMPLEX, &solver));
    check(hss_set_green_kernel(solver, HSS_HELMHOLTZ, k, 0, 10));
    check(hss_set_coefficients(solver, NULL, b, NULL));
    check(hss_factor(solver));
    check(hss_solve(solver, HSS_NO_TRANS, 1, density, own, density, own, NULL));

    /* All ranks give the same angles, and get the whole far field. */
    double angles[ANGLES], power = 0;
    double complex far[ANGLES];
    for (int i = 0; i < ANGLES; i++) angles[i] = 2 * M_PI * i / ANGLES;
    check(hss_far_field(solver, ANGLES, angles, 1, density, own, far, ANGLES));
    hss_solver_free(solver);
    hss_tree_free(tree);
    free(b);
    free(density);
    MPI_Finalize();

    for (int i = 0; i < ANGLES; i++) power += 2 * M_PI / ANGLES * pow(cabs(far[i]), 2);
    const double miss = fabs(1 + sqrt(8 * M_PI / k) * creal(cexp(I * M_PI / 4) * far[0]) / power);
    if (rank == 0) printf("%d ranks: the optical theorem holds to %.1e\n", ranks, miss);
    return miss < 1e-8 ? EXIT_SUCCESS : EXIT_FAILURE;
}
