/* Beside the static library, the host's mathematical functions are still the C library's, which set errno. */
#include <errno.h>

#include "problem.h"

int main(void) {
    hss_solver *solver = create(9, 9, 0);
    OK(hss_factor(solver));
    solve_and_check(solver, 9, 9);
    hss_solver_free(solver);
    volatile double minus_one = -1, zero = 0;
    errno = 0;
    EXPECT(isnan(sqrt(minus_one)) && errno == EDOM);
    errno = 0;
    EXPECT(isnan(fmod(minus_one, zero)) && errno == EDOM);
    return EXIT_SUCCESS;
}
