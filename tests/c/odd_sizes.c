/* Every phase at sizes that fill no vector register, for a memory checker to watch. */
#include "problem.h"

static int32_t cancel(double fraction, void *data) {
    (void)data;
    return fraction > 0.1;
}

int main(void) {
    const int sizes[][2] = {{1, 1}, {3, 1}, {1, 83}, {13, 7}, {19, 23}};
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++)
        for (int as_points = 0; as_points < 2; as_points++) {
            hss_solver *solver = create(sizes[i][0], sizes[i][1], as_points), *loaded;
            OK(hss_set_progress(solver, cancel, NULL));
            EXPECT(hss_factor(solver) == HSS_ERR_CANCELLED);
            OK(hss_set_progress(solver, NULL, NULL));
            OK(hss_factor(solver));
            OK(hss_compress(solver));
            OK(hss_save(solver, "odd_sizes.hss"));
            hss_solver_free(solver);
            OK(hss_load("odd_sizes.hss", &loaded));
            solve_and_check(loaded, sizes[i][0], sizes[i][1]);
            hss_solver_free(loaded);
        }
    return EXIT_SUCCESS;
}
