/* An outside program that solves a problem. It is valid as C and as C++. */
#include <hsssolve.h>

int main(void) {
    hss_tree *tree = 0;
    hss_solver *solver = 0;
    double x[100] = {1};
    return hss_tree_create_grid(10, 10, 0, 0, 1, 1, &tree) || hss_solver_create(tree, HSS_REAL, &solver) ||
           hss_set_green_kernel(solver, HSS_YUKAWA, 1, 0, 4) || hss_factor(solver) ||
           hss_solve(solver, HSS_NO_TRANS, 1, x, 100, x, 100, 0) || !(x[0] > 0.5 && x[0] < 1);
}
